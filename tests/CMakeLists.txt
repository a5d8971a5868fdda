find_package(GTest REQUIRED)

add_subdirectory(support)

# One program for each source folder, from the *_test.cpp under tests/FOLDER.
foreach(folder common text settings storage devmodel policies journal cache host lab)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${folder}/*_test.cpp)
  if(sources)
    add_executable(${folder}_tests ${sources})
    target_link_libraries(${folder}_tests PRIVATE lull_${folder} lull_test_support GTest::gmock
                                                  GTest::gtest_main)
    add_test(NAME ${folder} COMMAND ${folder}_tests --gtest_brief=1)
    set_tests_properties(${folder} PROPERTIES TIMEOUT 300)
  endif()
endforeach()

find_package(benchmark REQUIRED)
add_executable(engine_benchmark benchmarks/engine_benchmark.cpp)
target_link_libraries(engine_benchmark PRIVATE lull_cache benchmark::benchmark)
add_executable(kernel_load benchmarks/kernel_load.cpp)
target_link_libraries(kernel_load PRIVATE lull_common)

# scripts/fuzz links these with libFuzzer; elsewhere they are only compiled.
foreach(name traces tables toml journal)
  if(LULL_SANITIZE MATCHES fuzzer)
    add_executable(${name}_fuzz fuzz/${name}_fuzz.cpp)
    target_link_options(${name}_fuzz PRIVATE -fsanitize=fuzzer)
  else()
    add_library(${name}_fuzz OBJECT fuzz/${name}_fuzz.cpp)
  endif()
  target_link_libraries(${name}_fuzz PRIVATE lull_lab)
endforeach()
