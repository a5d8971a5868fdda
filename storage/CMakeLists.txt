pkg_check_modules(URING REQUIRED IMPORTED_TARGET GLOBAL liburing)
pkg_check_modules(LIBNBD REQUIRED IMPORTED_TARGET GLOBAL libnbd)
pkg_check_modules(BLKID REQUIRED IMPORTED_TARGET GLOBAL blkid)
pkg_check_modules(MOUNT REQUIRED IMPORTED_TARGET GLOBAL mount)

lull_folder(storage lull_settings PkgConfig::URING PkgConfig::LIBNBD)
target_link_libraries(lull_storage PRIVATE PkgConfig::BLKID PkgConfig::MOUNT)
