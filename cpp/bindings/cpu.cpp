// Reports the instruction sets that this processor runs. It is built without them, and without
// pybind11, so that it loads anywhere and leaves no types behind.
#include <Python.h>

namespace {

PyObject* instruction_sets(PyObject*, PyObject*) {
#if defined(__x86_64__)
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl")) {
      return Py_BuildValue("(sss)", "avx512", "avx2", "portable");
    }
    return Py_BuildValue("(ss)", "avx2", "portable");
  }
#endif
  return Py_BuildValue("(s)", "portable");
}

PyMethodDef functions[] = {{"instruction_sets", instruction_sets, METH_NOARGS, "Best first."}, {}};
PyModuleDef module = {PyModuleDef_HEAD_INIT, "_cpu", nullptr, 0, functions, {}, {}, {}, {}};

}  // namespace

PyMODINIT_FUNC PyInit__cpu() { return PyModule_Create(&module); }
