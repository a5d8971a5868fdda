pkg_check_modules(URING REQUIRED IMPORTED_TARGET GLOBAL liburing)
pkg_check_modules(LIBNBD REQUIRED IMPORTED_TARGET GLOBAL libnbd)

lull_folder(storage lull_common PkgConfig::URING PkgConfig::LIBNBD)
