pkg_check_modules(XXHASH REQUIRED IMPORTED_TARGET GLOBAL libxxhash)

lull_folder(cache lull_storage lull_policies PkgConfig::XXHASH)
