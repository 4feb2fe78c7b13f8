// The passes of a diagonal design over its coefficients. Coefficient i has a worth b_i^2, and the
// room noise / power_i, which is infinite if it is not observed. Its deficit is (worth - xi)_+,
// where xi is the price of energy in its class.
#pragma once

#include "linvex/minimax/design/price.hpp"
#include "linvex/minimax/spectral/classes.hpp"

namespace linvex::spectral {

// The caller keeps the classes and the arrays alive.
class CoefficientSums {
 public:
  // `caps` has the most energy that each class can hold.
  CoefficientSums(const Classes& classes, In caps, ConstVectorView worth, ConstVectorView power,
                  double noise, design::Price price)
      : classes_(classes),
        caps_(caps),
        worth_(worth),
        power_(power),
        noise_(noise),
        price_(price) {}

  // For each class, the best energies where divergence costs alpha: the sums of their worth, of
  // themselves, and of their shares of divergence.
  Matrix response(In xi, double alpha) const {
    Matrix sums = Matrix::Zero(classes_.count(), 3);
    for (const Run& run : classes_.runs) {
      const auto found = price_.is_tail() && alpha < kInfinity ? swollen(run, xi[run.owner], alpha)
                                                               : plain(run, xi[run.owner]);
      for (int k = 0; k < 3; ++k) sums(run.owner, k) += run.count * found[k];
    }
    return sums;
  }

  // For each class, the worth of the coefficient that fills it, in order of falling worth; or 0.
  Vector marginal_worth() const {
    const Vector totals = response(Vector::Zero(classes_.count()), kInfinity).col(1);
    std::vector<std::vector<Item>> items(classes_.count());
    Vector levels = Vector::Zero(classes_.count());
    for (const Run& run : classes_.runs) {
      if (totals[run.owner] < caps_[run.owner]) continue;
      const double *worth = worth_.of(run), *power = power_.of(run);
      for (Index i = 0; i < run.size; ++i)
        items[run.owner].push_back({worth[i], run.count * std::min(noise_ / power[i], limit(run))});
    }
    for (Index c = 0; c < levels.size(); ++c) {
      if (!items[c].empty()) levels[c] = filling_worth(items[c], caps_[c]);
    }
    return levels;
  }

  // With theta = room * deficit.
  struct Costs {
    // For each class, by how much xi should rise because that is cheaper than the noise, at the
    // price alpha for divergence.
    Vector lacking;
    double noise = 0;         // the sum of theta
    double largest_gain = 0;  // of theta * deficit / worth
  };

  Costs costs(In xi, double alpha) const {
    Costs out{Vector::Zero(classes_.count())};
    for (const Run& run : classes_.runs) {
      const double *worth = worth_.of(run), *power = power_.of(run), own = xi[run.owner];
      if (worth_.is_constant() && worth[0] <= own) continue;
      const double noise = noise_, heaviest = price_.heaviest(), most = limit(run);
      const auto [lacking, gain] = simd::reduce<2>(
          run.size,
          [=](auto at, auto& tops) {
            const auto zero = at.all(0), deficit = at(worth) - own, room = noise / at(power);
            const auto payable = alpha / 2 * simd::max(at(power) * (1 / noise) - 1 / most, zero);
            const auto kept = deficit / at(worth);
            tops[0] = simd::max(tops[0], room * heaviest >= most ? deficit - payable : zero);
            tops[1] = simd::max(tops[1], deficit > 0.0 ? deficit * room * kept : zero);
          },
          [](auto a, auto b) { return simd::max(a, b); });
      out.lacking[run.owner] = std::max(out.lacking[run.owner], lacking);
      out.largest_gain = std::max(out.largest_gain, gain);
      out.noise += run.count * simd::sum(run.size, [=](auto at) {
                     return theta_of(at(worth) - own, noise / at(power));
                   });
    }
    return out;
  }

  // The largest worth in each class.
  Vector largest_worth() const {
    Vector tops = Vector::Zero(classes_.count());
    for (const Run& run : classes_.runs)
      tops[run.owner] = std::max(tops[run.owner], simd::max_abs(worth_.of(run), run.size));
    return tops;
  }

  // deficit / worth, and theta / unit.
  void write(In xi, double unit, double* kept, double* theta) const {
    for (const Run& run : classes_.runs) {
      const double *worth = worth_.of(run), *power = power_.of(run);
      const double own = xi[run.owner], noise = noise_, scale = 1 / unit;
      double *const shares = kept + run.first, *const values = theta + run.first;
      simd::each(run.size, [=](auto at) {
        const auto deficit = at(worth) - own;
        at.store(shares, deficit > 0.0 ? deficit / at(worth) : at.all(0));
        at.store(values, theta_of(deficit, noise / at(power)) * scale);
      });
    }
  }

 private:
  struct Item {
    double worth, size;
  };

  template <class T>
  static T theta_of(T deficit, T room) {
    return deficit > 0.0 ? deficit * room : T{};
  }

  // The most energy of one coordinate.
  double limit(const Run& run) const { return caps_[run.owner] / run.count; }

  std::array<double, 3> plain(const Run& run, double xi) const {
    const double *worth = worth_.of(run), *power = power_.of(run);
    const double noise = noise_, most = limit(run);
    const auto [value, energy] = simd::sums<2>(run.size, [=](auto at, auto& sums) {
      const auto own = at(worth) > xi ? simd::min(noise / at(power), at.all(most)) : at.all(0);
      sums[0] += own * at(worth);
      sums[1] += own;
    });
    return {value, energy, 0};
  }

  std::array<double, 3> swollen(const Run& run, double xi, double alpha) const {
    const double *worth = worth_.of(run), *power = power_.of(run);
    std::array<double, 3> sums{};
    for (Index i = 0; i < run.size; ++i) {
      if (!(worth[i] > xi)) continue;
      const double room = noise_ / power[i];
      const double energy =
          std::min(room * price_.weight_at(room * (worth[i] - xi), alpha), limit(run));
      sums[0] += energy * worth[i];
      sums[1] += energy;
      sums[2] += price_.divergence(energy / room);
    }
    return sums;
  }

  // By halving the items around their median.
  static double filling_worth(std::vector<Item>& items, double cap) {
    double space = cap * (1 - design::kRounding);
    auto first = items.begin(), end = items.end();
    while (end - first > 1) {
      const auto middle = first + (end - first) / 2;
      std::nth_element(first, middle, end, [](Item a, Item b) { return a.worth > b.worth; });
      double taken = 0;
      for (auto item = first; item != middle; ++item) taken += item->size;
      if (taken >= space) {
        end = middle;
      } else {
        space -= taken;
        first = middle;
      }
    }
    return first->worth;
  }

  const Classes& classes_;
  const Vector caps_;
  const Spread worth_, power_;
  const double noise_;
  const design::Price price_;
};

}  // namespace linvex::spectral
