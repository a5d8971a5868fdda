cmake_minimum_required(VERSION 3.25)
project(lull VERSION 0.3.0 LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_FLAGS_RELEASE "-O2")
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
set(CMAKE_LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib)
if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()

# One translation unit for each folder builds in half the time, and with optimisation across folders
# the lab runs a third faster.
option(CMAKE_UNITY_BUILD "Compile each folder as one unit" ON)
set(CMAKE_UNITY_BUILD_BATCH_SIZE 0)
include(CheckIPOSupported)
check_ipo_supported(RESULT CMAKE_INTERPROCEDURAL_OPTIMIZATION_RELEASE)

option(LULL_TESTS "Build the tests and benchmarks" OFF)
option(LULL_WERROR "Treat compiler warnings as errors" OFF)
set(LULL_SANITIZE "" CACHE STRING "Value for -fsanitize=, such as address,undefined")

add_compile_options(-Wall -Wextra -Wshadow -Wno-missing-field-initializers)
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  # GCC 12 reports overlaps that cannot happen in std::string concatenation.
  add_compile_options(-Wno-restrict)
endif()
if(LULL_WERROR)
  add_compile_options(-Werror)
endif()
if(LULL_SANITIZE)
  add_compile_options(-fsanitize=${LULL_SANITIZE} -fno-sanitize-recover=all)
  add_link_options(-fsanitize=${LULL_SANITIZE})
endif()

include(GNUInstallDirs)
include(cmake/folder.cmake)
find_package(PkgConfig REQUIRED)
find_package(Threads REQUIRED)

foreach(folder common text settings storage devmodel policies journal cache host plugin lab daemon cli
               packaging)
  add_subdirectory(${folder})
endforeach()

if(LULL_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
