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

# lull_embed(TARGET SYMBOL PATTERN...) builds text files into TARGET, as a
# std::span<const EmbeddedFile> called SYMBOL.
function(lull_embed target symbol)
  file(GLOB files CONFIGURE_DEPENDS ${ARGN})
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${files})
  set(entries "")
  foreach(file ${files})
    get_filename_component(name ${file} NAME_WE)
    file(READ ${file} text)
    string(APPEND entries "{\"${name}\", R\"embedded(${text})embedded\"sv},\n")
  endforeach()
  set(source ${CMAKE_CURRENT_BINARY_DIR}/${symbol}.cpp)
  file(CONFIGURE OUTPUT ${source} @ONLY CONTENT [[
#include "common/embedded.h"
namespace lull {
using namespace std::string_view_literals;
static constexpr EmbeddedFile @symbol@Files[] = {
@entries@};
extern const std::span<const EmbeddedFile> @symbol@;
const std::span<const EmbeddedFile> @symbol@ = @symbol@Files;
}
]])
  target_sources(${target} PRIVATE ${source})
endfunction()
