pkg_check_modules(TOML REQUIRED IMPORTED_TARGET GLOBAL tomlplusplus)

lull_folder(text lull_common PkgConfig::TOML absl::strings)
