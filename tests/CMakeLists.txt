find_package(GTest REQUIRED)

add_subdirectory(support)

# One program for each source folder, from tests/FOLDER/*_test.cpp.
foreach(folder common storage devmodel policies cache host lab daemon)
  file(GLOB sources CONFIGURE_DEPENDS ${folder}/*_test.cpp)
  if(sources)
    add_executable(${folder}_tests ${sources})
    target_link_libraries(${folder}_tests PRIVATE lull_${folder} lull_test_support GTest::gmock
                                                  GTest::gtest_main)
    add_test(NAME ${folder} COMMAND ${folder}_tests --gtest_brief=1)
    set_tests_properties(${folder} PROPERTIES TIMEOUT 900)
  endif()
endforeach()
