cmake_minimum_required(VERSION 3.20)
project(linvex VERSION 0.2.0 LANGUAGES CXX)

option(LINVEX_PYTHON "Build the Python extension modules (always, under pip)" OFF)
option(LINVEX_SANITIZE "Build them with AddressSanitizer and UBSan" OFF)
option(LINVEX_INCREMENTAL "Compile them file by file, for quick rebuilds" OFF)
set(LINVEX_ISAS "" CACHE STRING "Instruction sets to build; see cpp/bindings/InstructionSets.cmake")

# Eigen: the copy in the cmeel-eigen package, else the system's.
find_package(Python COMPONENTS Interpreter QUIET)
if(Python_FOUND)
  execute_process(
    COMMAND "${Python_EXECUTABLE}" -m cmeel cmake
    OUTPUT_VARIABLE cmeel_prefix OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
endif()
find_package(Eigen3 3.4...<3.5 QUIET NO_MODULE HINTS "${cmeel_prefix}")
if(NOT Eigen3_FOUND OR Eigen3_VERSION VERSION_GREATER_EQUAL 3.5)
  message(FATAL_ERROR
    "linvex needs Eigen 3.4; Eigen 5 is not supported (versions seen: [${Eigen3_CONSIDERED_VERSIONS}]). "
    "Run `pip install 'cmeel-eigen>=3.4,<3.5'`, or set Eigen3_DIR.")
endif()
find_package(Threads REQUIRED)

add_library(linvex INTERFACE)
add_library(linvex::linvex ALIAS linvex)
target_include_directories(linvex INTERFACE
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include> $<INSTALL_INTERFACE:include>)
target_compile_features(linvex INTERFACE cxx_std_20)
target_link_libraries(linvex INTERFACE Eigen3::Eigen Threads::Threads ${CMAKE_DL_LIBS})
# Nothing refers to BLAS or FFTW at link time, so the linker must be told to keep them.
target_link_options(linvex INTERFACE "$<INSTALL_INTERFACE:$<$<PLATFORM_ID:Linux>:LINKER:--no-as-needed>>")

install(TARGETS linvex EXPORT linvexTargets COMPONENT cpp)
install(DIRECTORY cpp/include/ DESTINATION include COMPONENT cpp)
install(EXPORT linvexTargets NAMESPACE linvex:: DESTINATION share/cmake/linvex COMPONENT cpp)
install(FILES cpp/linvexConfig.cmake DESTINATION share/cmake/linvex COMPONENT cpp)

if(LINVEX_PYTHON OR SKBUILD)
  add_subdirectory(cpp/bindings)
endif()
