// Operators made of other operators.
#pragma once

#include "linvex/operators/form.hpp"

namespace linvex {

class Adjoint final : public Operator {
 public:
  explicit Adjoint(OperatorPtr inner)
      : Operator(inner->cols(), inner->rows()), inner_(std::move(inner)) {}

  void apply(In x, Out out) const override { inner_->adjoint(x, out); }
  void adjoint(In y, Out out) const override { inner_->apply(y, out); }
  bool orthonormal_columns() const override { return inner_->orthonormal_rows(); }
  bool orthonormal_rows() const override { return inner_->orthonormal_columns(); }

 private:
  OperatorPtr inner_;
};

class Product final : public Operator {
 public:
  Product(OperatorPtr left, OperatorPtr right)
      : Operator(left->rows(), right->cols()), left_(std::move(left)), right_(std::move(right)) {}

  void apply(In x, Out out) const override {
    Scratch middle(right_->rows());
    right_->apply(x, middle);
    left_->apply(middle, out);
  }
  void adjoint(In y, Out out) const override {
    Scratch middle(left_->cols());
    left_->adjoint(y, middle);
    right_->adjoint(middle, out);
  }
  bool orthonormal_columns() const override {
    return left_->orthonormal_columns() && right_->orthonormal_columns();
  }
  bool orthonormal_rows() const override {
    return left_->orthonormal_rows() && right_->orthonormal_rows();
  }

 private:
  OperatorPtr left_, right_;
};

// A diag(scales).
class ScaledColumns final : public Operator {
 public:
  ScaledColumns(OperatorPtr inner, Vector scales)
      : Operator(inner->rows(), inner->cols()),
        inner_(std::move(inner)),
        scales_(std::move(scales)) {}

  void apply(In x, Out out) const override {
    Scratch scaled(cols());
    scaled = scales_.cwiseProduct(x);
    inner_->apply(scaled, out);
  }
  void adjoint(In y, Out out) const override {
    inner_->adjoint(y, out);
    out.array() *= scales_.array();
  }
  bool stored() const override { return inner_->stored(); }
  void describe(OperatorForm& form) const override {
    inner_->describe(form);
    if (form.known()) form.scale(scales_);
  }
  void columns(const Indices& chosen, double* out) const override {
    inner_->columns(chosen, out);
    for (Index c = 0; c < std::ssize(chosen); ++c) {
      VectorView(out + c * rows(), rows()) *= scales_[chosen[c]];
    }
  }
  Vector column_norms() const override {
    return inner_->column_norms().cwiseProduct(scales_.cwiseAbs());
  }

 private:
  OperatorPtr inner_;
  Vector scales_;
};

// 2^exponent A. Half of the factor comes before a product and half after it, so that a matrix near
// either end of the range of doubles has room for vectors far from unit size.
class Rescaled final : public Operator {
 public:
  Rescaled(OperatorPtr inner, int exponent)
      : Operator(inner->rows(), inner->cols()),
        inner_(std::move(inner)),
        before_(std::ldexp(1.0, exponent / 2)),
        after_(std::ldexp(1.0, exponent - exponent / 2)) {}

  void apply(In x, Out out) const override { multiply(&Operator::apply, x, out); }
  void adjoint(In y, Out out) const override { multiply(&Operator::adjoint, y, out); }
  bool stored() const override { return inner_->stored(); }
  void describe(OperatorForm& form) const override {
    inner_->describe(form);
    if (form.known()) form.scale(Vector::Constant(cols(), before_ * after_));
  }
  void columns(const Indices& chosen, double* out) const override {
    inner_->columns(chosen, out);
    VectorView(out, std::ssize(chosen) * rows()) *= before_ * after_;
  }
  Vector column_norms() const override { return inner_->column_norms() * (before_ * after_); }

 private:
  void multiply(void (Operator::*product)(In, Out) const, In in, Out out) const {
    Scratch scaled(in.size());
    scaled = before_ * in;
    (*inner_.*product)(scaled, out);
    out *= after_;
  }

  OperatorPtr inner_;
  double before_, after_;
};

// One operator on every column of a row-major array whose entries are `width` doubles. A real
// operator acts on complex data as on two columns.
class Columnwise final : public Operator {
 public:
  Columnwise(OperatorPtr inner, Index channels, Index width)
      : Operator(inner->rows() * channels, inner->cols() * channels),
        inner_(std::move(inner)),
        channels_(channels),
        width_(width) {}

  void apply(In x, Out out) const override { each_channel(&Operator::apply, x, out); }
  void adjoint(In y, Out out) const override { each_channel(&Operator::adjoint, y, out); }
  bool orthonormal_columns() const override { return inner_->orthonormal_columns(); }
  bool orthonormal_rows() const override { return inner_->orthonormal_rows(); }

  void describe(OperatorForm& form) const override {
    inner_->describe(form);
    if (form.channels == 1 && form.width == width_ && form.scales.size() == 0) {
      form.channels = channels_;
    } else {
      form = {};
    }
  }

  Vector column_norms() const override {
    const Vector inner = inner_->column_norms();
    Vector norms(cols());
    for (Index channel = 0; channel < channels_; ++channel) scatter(inner, channel, norms);
    return norms;
  }

 private:
  void scatter(In column, Index channel, Out out) const {
    for (Index i = 0; i < column.size(); i += width_) {
      for (Index k = 0; k < width_; ++k) out[i * channels_ + channel * width_ + k] = column[i + k];
    }
  }

  void each_channel(void (Operator::*product)(In, Out) const, In in, Out out) const {
    Scratch column(in.size() / channels_), image(out.size() / channels_);
    for (Index channel = 0; channel < channels_; ++channel) {
      for (Index i = 0; i < column.size(); i += width_) {
        for (Index k = 0; k < width_; ++k) column[i + k] = in[i * channels_ + channel * width_ + k];
      }
      (*inner_.*product)(column, image);
      scatter(image, channel, out);
    }
  }

  OperatorPtr inner_;
  Index channels_, width_;
};

}  // namespace linvex
