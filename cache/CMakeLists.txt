lull_folder(cache lull_journal lull_policies)
