find_package(fmt REQUIRED)
find_package(spdlog REQUIRED)
find_package(nlohmann_json REQUIRED)
find_package(absl REQUIRED GLOBAL)

lull_folder(common fmt::fmt nlohmann_json::nlohmann_json absl::btree absl::flat_hash_map
            Threads::Threads)
target_link_libraries(lull_common PRIVATE spdlog::spdlog)
target_compile_definitions(lull_common PUBLIC LULL_VERSION="${PROJECT_VERSION}")
