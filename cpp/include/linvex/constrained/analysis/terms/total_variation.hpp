// Total variation as a term: the differences, the projection and the adjoint in one pass.
#pragma once

#include "linvex/constrained/analysis/terms/grid.hpp"
#include "linvex/constrained/analysis/terms/term.hpp"

namespace linvex::analysis {

class TotalVariation final : public Term {
 public:
  const Grid grid;
  const double weight;

  TotalVariation(Grid layout, double factor)
      : Term(layout.directions() * layout.size(), 2 * std::sqrt(double(layout.directions()))),
        grid(std::move(layout)),
        weight(factor) {}

  double value(In x) const override {
    Scratch work(grid.work_size());
    return weight * grid.total(x.data(), work.data());
  }

  double dual(In z) const override {
    Scratch work(grid.work_size());
    return grid.longest(z.data(), work.data()) / weight;
  }

  double reach() const override { return weight * std::sqrt(double(grid.group_count())); }

  void add_image(double factor, In x, Out z) const override {
    for (const Grid::Line& line : grid.lines()) grid.add_image(line, factor, x.data(), z.data());
  }

  void add_adjoint(double factor, In z, Out g) const override {
    for (const Grid::Line& line : grid.lines()) add_adjoint(line, factor, z.data(), g.data());
  }

  void ascend(In x, double step, double relaxation, Out z, Out g) const override {
    Interrupt::poll_before(double(rows));
    Scratch work(grid.work_size());
    for (const Grid::Line& line : grid.lines()) {
      grid.ascend(line, x.data(), step, weight, relaxation, z.data(), work.data());
      add_adjoint(line, 1, z.data(), g.data());
    }
  }

 private:
  void add_adjoint(const Grid::Line& line, double factor, const double* z, double* g) const {
    for (Index plane : grid.planes()) {
      grid.add_adjoint(line, plane, factor, z, g + plane + line.offset);
    }
  }
};

}  // namespace linvex::analysis
