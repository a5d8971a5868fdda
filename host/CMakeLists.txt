lull_folder(host lull_cache lull_devmodel)
