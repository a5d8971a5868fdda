find_file(CHART_JS NAMES chart.min.js PATHS /usr/share/javascript/chart.js REQUIRED)

lull_folder(lab lull_cache lull_devmodel)
lull_embed(lull_lab kWorkloads workloads/*.toml)
lull_embed(lull_lab kPageParts report/page/* ${CHART_JS})
