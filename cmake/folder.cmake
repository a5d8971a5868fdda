# lull_folder(NAME [LIBRARY...]) makes the static library lull_NAME from the sources of the
# current folder. The libraries are its public dependencies.
function(lull_folder name)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp *.h)
  list(FILTER sources EXCLUDE REGEX "/main\\.cpp$")
  add_library(lull_${name} STATIC ${sources})
  set_target_properties(lull_${name} PROPERTIES LINKER_LANGUAGE CXX)
  target_include_directories(lull_${name} PUBLIC ${PROJECT_SOURCE_DIR})
  target_link_libraries(lull_${name} PUBLIC ${ARGN})
endfunction()
