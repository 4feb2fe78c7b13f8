// The operators that are defined by a shape and a few numbers. Python checks their arguments.
#include "binding.hpp"
#include "linvex/operators/convolution.hpp"
#include "linvex/operators/dct.hpp"
#include "linvex/operators/diagonal.hpp"
#include "linvex/operators/fourier.hpp"
#include "linvex/operators/gradient.hpp"
#include "linvex/operators/stack.hpp"
#include "linvex/operators/wavelet.hpp"

namespace linvex::binding::transforms {

using Handle = std::shared_ptr<Operator>;

template <class Type, class... Args>
Handle create(Args... args) {
  return std::make_shared<Type>(args...);
}

template <class Type>
Handle wavelet(const Indices& shape, const Doubles& lowpass, Index levels, Index width) {
  return create<Type>(shape, view(lowpass), levels, width);
}

Handle convolution(const Doubles& kernel, const Indices& period, const Indices& input,
                   const Indices& output, Index width) {
  return create<Convolution>(view(kernel), period, Subarray(period, input, width),
                             Subarray(period, output, width), width);
}

void bind(py::module_& module) {
  module.def("dct", create<Dct, Indices, Index>);
  module.def("fourier", create<Fourier, Indices>);
  module.def("convolution", convolution);
  module.def("wavelet", wavelet<Wavelet>);
  module.def("undecimated_wavelet", wavelet<UndecimatedWavelet>);
  module.def("gradient", create<Gradient, Indices, Indices, Index, Index>);
  module.def("identity", create<Identity, Index>);
  module.def("diagonal", [](const Doubles& entries, Index entry_width, Index width) {
    return create<Diagonal>(view(entries), entry_width, width);
  });
  module.def("stack", [](const std::vector<Handle>& parts) {
    return create<Stack>(std::vector<OperatorPtr>(parts.begin(), parts.end()));
  });
}

const Submodule registered("transforms", Layer::family, bind);

}  // namespace linvex::binding::transforms
