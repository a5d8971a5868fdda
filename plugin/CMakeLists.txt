pkg_check_modules(NBDKIT REQUIRED nbdkit>=1.32)

add_library(nbdkit-lull-plugin MODULE plugin.cpp)
set_target_properties(nbdkit-lull-plugin PROPERTIES PREFIX "")
target_include_directories(nbdkit-lull-plugin PRIVATE ${NBDKIT_INCLUDE_DIRS})
target_link_libraries(nbdkit-lull-plugin PRIVATE lull_host)

# With nbdkit's own prefix, it goes where plain `nbdkit lull` looks.
install(TARGETS nbdkit-lull-plugin LIBRARY DESTINATION ${CMAKE_INSTALL_LIBDIR}/nbdkit/plugins)
