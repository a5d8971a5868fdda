find_package(fmt REQUIRED)
find_package(spdlog REQUIRED)
find_package(nlohmann_json REQUIRED)
find_package(absl REQUIRED)
pkg_check_modules(TOML REQUIRED IMPORTED_TARGET GLOBAL tomlplusplus)

lull_folder(common fmt::fmt nlohmann_json::nlohmann_json PkgConfig::TOML absl::btree
            absl::flat_hash_map Threads::Threads)
target_link_libraries(lull_common PRIVATE spdlog::spdlog)
target_compile_definitions(lull_common PUBLIC LULL_VERSION="${PROJECT_VERSION}")
