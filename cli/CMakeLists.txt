find_package(CLI11 REQUIRED)
pkg_check_modules(NCURSES REQUIRED IMPORTED_TARGET GLOBAL ncurses)

lull_folder(cli lull_daemon lull_lab)
target_link_libraries(lull_cli PRIVATE CLI11::CLI11 PkgConfig::SYSTEMD PkgConfig::NCURSES)
lull_embed(lull_cli kManualPages manual/pages/*.scd)

add_executable(lull main.cpp)
target_link_libraries(lull PRIVATE lull_cli)
install(TARGETS lull)
