lull_folder(policies lull_common)
