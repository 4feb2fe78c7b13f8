cmake_minimum_required(VERSION 3.20)
project(recover LANGUAGES C CXX)

find_package(linvex REQUIRED)
find_package(LAPACK REQUIRED)
find_library(FFTW fftw3 REQUIRED)

# linvex looks its routines up at run time, so these must be shared libraries.
add_executable(recover recover.cpp)
target_link_libraries(recover PRIVATE linvex::linvex LAPACK::LAPACK ${FFTW})
