# @MARK@
#
# After add_subdirectory, each solver in this folder is a static library of its own name, which brings its header.

cmake_minimum_required(VERSION 3.16)
project(generated_solvers C)

# The folder's own name may hold the characters of a pattern.
string(REGEX REPLACE "([][*?])" "[\\1]" folder "${CMAKE_CURRENT_SOURCE_DIR}")
file(GLOB models CONFIGURE_DEPENDS RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" "${folder}/*_model.c")

foreach(model IN LISTS models)
    string(REGEX REPLACE "_model[.]c$" "" name "${model}")
    add_library(${name} STATIC ${name}.c ${model})
    target_include_directories(${name} PUBLIC "${CMAKE_CURRENT_SOURCE_DIR}")
    target_compile_features(${name} PRIVATE c_std_99)
    if(NOT MSVC)
        target_link_libraries(${name} PUBLIC m)
    endif()
endforeach()
