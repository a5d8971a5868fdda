lull_folder(test_support lull_cache lull_devmodel)
target_compile_definitions(lull_test_support
                           PUBLIC LULL_FIXTURES="${PROJECT_SOURCE_DIR}/tests/fixtures")
