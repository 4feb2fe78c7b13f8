// Finds BLAS, LAPACK and FFTW routines at run time, so that a wheel links none of them. A C++
// program just links its own copies; Python registers SciPy's and pyFFTW's before any solve.
#pragma once

#include <dlfcn.h>

#include <stdexcept>
#include <string>
#include <unordered_map>

namespace linvex {

class Symbols {
 public:
  // Never destroyed: other threads may still be solving at exit.
  static Symbols& instance() {
    static Symbols* symbols = new Symbols;
    return *symbols;
  }

  void add(const std::string& name, void* address) { registered_[name] = address; }

  // Searches this handle from dlopen, and the libraries it links, in place of the running program.
  void use_library(void* library) { library_ = library; }

  void* find(const std::string& name) const {
    const auto entry = registered_.find(name);
    return entry != registered_.end() ? entry->second : dlsym(library_, name.c_str());
  }

  void* require(const std::string& name) const {
    if (void* address = find(name)) return address;
    throw std::runtime_error("the routine " + name + " is not in any loaded library");
  }

 private:
  std::unordered_map<std::string, void*> registered_;
  void* library_ = RTLD_DEFAULT;
};

}  // namespace linvex
