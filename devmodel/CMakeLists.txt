lull_folder(devmodel lull_storage)
lull_embed(lull_devmodel kDriveProfiles profiles/*.toml)
