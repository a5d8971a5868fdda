lull_folder(settings lull_text)
