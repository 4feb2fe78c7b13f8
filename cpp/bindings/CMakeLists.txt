# One extension module per instruction set; linvex._core picks one at import.
find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
execute_process(
  COMMAND "${Python_EXECUTABLE}" -m pybind11 --cmakedir
  OUTPUT_VARIABLE pybind11_hint OUTPUT_STRIP_TRAILING_WHITESPACE)
find_package(pybind11 CONFIG REQUIRED HINTS "${pybind11_hint}")

include(InstructionSets.cmake)
choose_instruction_sets(isas)
message(STATUS "linvex: building for ${isas}")
set(flags_avx2 -mavx2 -mfma)
set(flags_avx512 ${flags_avx2} -mavx512f -mavx512dq -mavx512vl)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
list(FILTER sources EXCLUDE REGEX "/cpu\\.cpp$")

# The methods of min_norm register themselves, so each folder of them needs only to be compiled.
set(include_root "${PROJECT_SOURCE_DIR}/cpp/include")
file(GLOB folders CONFIGURE_DEPENDS RELATIVE "${include_root}" "${include_root}/linvex/constrained/*")
list(FILTER folders EXCLUDE REGEX "/(problem|batch|analysis)$")
foreach(folder IN LISTS folders)
  file(GLOB includes CONFIGURE_DEPENDS RELATIVE "${include_root}" "${include_root}/${folder}/*.hpp")
  list(TRANSFORM includes REPLACE ".+" "#include \"\\0\"")
  list(JOIN includes "\n" includes)
  file(CONFIGURE OUTPUT "${folder}.cpp" CONTENT "${includes}\n")
  list(APPEND method_units "${CMAKE_CURRENT_BINARY_DIR}/${folder}.cpp")
endforeach()
list(APPEND sources ${method_units})

# Two large units share their template instances, and compile far sooner than many small ones.
# They are of about equal size, so that two cores finish together.
set_source_files_properties(${sources} PROPERTIES UNITY_GROUP second)
set_source_files_properties(
  ${method_units} families/constrained.cpp families/analysis.cpp
  operators.cpp matrices.cpp transforms.cpp dense.cpp
  PROPERTIES UNITY_GROUP first)

foreach(isa IN LISTS isas)
  pybind11_add_module(_${isa} MODULE NO_EXTRAS ${sources})
  target_link_libraries(_${isa} PRIVATE linvex)
  if(LINVEX_INCREMENTAL)
    target_precompile_headers(_${isa} PRIVATE binding.hpp)
  else()
    set_target_properties(_${isa} PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
  endif()
  # Equal alignment on every run keeps vectorised sums, and so whole solves, repeatable.
  target_compile_definitions(_${isa} PRIVATE LINVEX_MODULE=_${isa} EIGEN_MAX_ALIGN_BYTES=64)
  target_compile_options(_${isa} PRIVATE
    ${flags_${isa}} -O2 -ftree-vectorize -fno-math-errno -fno-trapping-math -Wall -Wextra
    $<$<CXX_COMPILER_ID:GNU>:-fvect-cost-model=dynamic -fcx-limited-range -Wno-uninitialized -Wno-maybe-uninitialized>)
  if(LINVEX_SANITIZE)
    set(sanitize -fsanitize=address,undefined -fno-sanitize-recover=undefined)
    target_compile_options(_${isa} PRIVATE ${sanitize} -O1 -g1 -UNDEBUG)
    target_link_options(_${isa} PRIVATE ${sanitize})
  endif()
  install(TARGETS _${isa} DESTINATION linvex/_core COMPONENT python)
endforeach()

Python_add_library(_cpu MODULE WITH_SOABI cpu.cpp)
install(TARGETS _cpu DESTINATION linvex/_core COMPONENT python)
