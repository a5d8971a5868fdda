find_package(GTest REQUIRED)

add_subdirectory(support)

# One program for each source folder, from tests/FOLDER/*_test.cpp.
foreach(folder common storage cache)
  file(GLOB sources CONFIGURE_DEPENDS ${folder}/*_test.cpp)
  if(sources)
    add_executable(${folder}_tests ${sources})
    target_link_libraries(${folder}_tests PRIVATE lull_${folder} lull_test_support GTest::gmock
                                                  GTest::gtest_main)
    add_test(NAME ${folder} COMMAND ${folder}_tests --gtest_brief=1)
    set_tests_properties(${folder} PROPERTIES TIMEOUT 900)
  endif()
endforeach()

find_package(benchmark REQUIRED)
add_executable(engine_benchmark benchmarks/engine_benchmark.cpp)
target_link_libraries(engine_benchmark PRIVATE lull_cache benchmark::benchmark)

# scripts/fuzz links this with libFuzzer; elsewhere it is only compiled.
add_library(fuzz_target OBJECT fuzz/readers_fuzz.cpp)
target_link_libraries(fuzz_target PUBLIC lull_lab)
if(LULL_SANITIZE MATCHES fuzzer)
  add_executable(readers_fuzz)
  target_link_libraries(readers_fuzz PRIVATE fuzz_target)
  target_link_options(readers_fuzz PRIVATE -fsanitize=fuzzer)
endif()
