lull_folder(policies lull_settings)
