find_package(CLI11 REQUIRED)
pkg_check_modules(SYSTEMD REQUIRED IMPORTED_TARGET GLOBAL libsystemd)
pkg_check_modules(NCURSES REQUIRED IMPORTED_TARGET GLOBAL ncurses)
pkg_check_modules(FUSE REQUIRED IMPORTED_TARGET GLOBAL fuse3)
pkg_check_modules(NETLINK REQUIRED IMPORTED_TARGET GLOBAL libnl-genl-3.0)

lull_folder(daemon lull_host lull_lab PkgConfig::SYSTEMD PkgConfig::NCURSES)
target_link_libraries(lull_daemon PRIVATE CLI11::CLI11 PkgConfig::FUSE PkgConfig::NETLINK)
file(RELATIVE_PATH bin_to_lib ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR})
target_compile_definitions(lull_daemon PRIVATE LULL_BIN_TO_LIB="${bin_to_lib}" FUSE_USE_VERSION=34)

add_executable(lull main.cpp)
target_link_libraries(lull PRIVATE lull_daemon)
install(TARGETS lull)
