pkg_check_modules(XXHASH REQUIRED IMPORTED_TARGET GLOBAL libxxhash)

lull_folder(journal lull_storage PkgConfig::XXHASH)
