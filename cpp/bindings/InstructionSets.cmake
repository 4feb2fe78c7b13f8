# Which instruction sets to compile. LINVEX_ISAS, a CMake or an environment variable, lists any of
# `portable`, `avx2`, `avx512`, `host` (the best that this processor runs) and `all`.
#
# Without it, a build that pip starts is for use on this machine, and gets `host`. Any other, as by
# `python -m build`, is for distribution and gets `all`; so does pip under cibuildwheel.
include(CheckCXXSourceRuns)

function(processor_runs result)
  list(TRANSFORM ARGN REPLACE ".+" "__builtin_cpu_supports(\"\\0\")")
  list(JOIN ARGN " && " condition)
  unset(runs CACHE)  # a build folder may move to another machine
  set(CMAKE_REQUIRED_QUIET ON)
  check_cxx_source_runs("int main() { return !(${condition}); }" runs)
  set(${result} ${runs} PARENT_SCOPE)
endfunction()

# As cpu.cpp decides at import.
function(best_of_host result)
  processor_runs(avx2 avx2 fma)
  processor_runs(avx512 avx512f avx512dq avx512vl)
  if(avx2 AND avx512)
    set(${result} avx512 PARENT_SCOPE)
  elseif(avx2)
    set(${result} avx2 PARENT_SCOPE)
  else()
    set(${result} portable PARENT_SCOPE)
  endif()
endfunction()

function(choose_instruction_sets result)
  set(all portable)
  if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
    list(APPEND all avx2 avx512)
  endif()

  if(LINVEX_ISAS)
    set(asked "${LINVEX_ISAS}")
  elseif(NOT "$ENV{LINVEX_ISAS}" STREQUAL "")
    set(asked "$ENV{LINVEX_ISAS}")
  elseif(DEFINED ENV{PIP_BUILD_TRACKER} AND NOT DEFINED ENV{CIBUILDWHEEL})
    set(asked host)
  else()
    set(asked all)
  endif()

  string(REGEX REPLACE "[, ]+" ";" asked "${asked}")
  set(chosen "")
  foreach(name IN LISTS asked)
    if(name STREQUAL "all" OR (name STREQUAL "host" AND CMAKE_CROSSCOMPILING))
      list(APPEND chosen ${all})
    elseif(name STREQUAL "host")
      best_of_host(best)
      list(APPEND chosen ${best})
    elseif(name IN_LIST all)
      list(APPEND chosen ${name})
    else()
      message(FATAL_ERROR "LINVEX_ISAS may list host, all and any of [${all}]; got '${name}'")
    endif()
  endforeach()
  list(REMOVE_DUPLICATES chosen)
  set(${result} ${chosen} PARENT_SCOPE)
endfunction()
