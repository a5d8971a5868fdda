pkg_check_modules(FUSE REQUIRED IMPORTED_TARGET GLOBAL fuse3)
pkg_check_modules(NETLINK REQUIRED IMPORTED_TARGET GLOBAL libnl-genl-3.0)
pkg_check_modules(SYSTEMD REQUIRED IMPORTED_TARGET GLOBAL libsystemd)

lull_folder(daemon lull_host PkgConfig::FUSE)
target_link_libraries(lull_daemon PRIVATE PkgConfig::NETLINK PkgConfig::SYSTEMD absl::cleanup
                                         absl::strings)
file(RELATIVE_PATH bin_to_lib ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR})
target_compile_definitions(lull_daemon PRIVATE LULL_BIN_TO_LIB="${bin_to_lib}"
                           PUBLIC FUSE_USE_VERSION=34)
