lull_folder(devmodel lull_storage)
