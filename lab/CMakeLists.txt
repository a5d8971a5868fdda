find_file(CHART_JS NAMES chart.min.js PATHS /usr/share/javascript/chart.js REQUIRED)

pkg_check_modules(ARCHIVE REQUIRED IMPORTED_TARGET GLOBAL libarchive zlib)

lull_folder(lab lull_cache lull_devmodel)
target_link_libraries(lull_lab PRIVATE PkgConfig::ARCHIVE)
lull_embed(lull_lab kWorkloads workloads/*.toml)
lull_embed(lull_lab kPageParts report/page/* ${CHART_JS})
