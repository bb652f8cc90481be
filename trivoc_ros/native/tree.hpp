// A k-d tree, for nearest points and for whole neighbourhoods a leaf at a time.
#pragma once

#include <algorithm>
#include <vector>

#include "bits.hpp"
#include "geometry.hpp"
#include "parallel.hpp"

namespace trivoc {

// Points as one array for each coordinate, with their rows in the caller's cloud.
struct Columns {
  std::vector<float> x, y, z;
  std::vector<int> row;
  size_t size = 0;  // how many are in use

  Vec operator[](size_t i) const { return {x[i], y[i], z[i]}; }
  void set(size_t i, Vec p, int at) { x[i] = p.x, y[i] = p.y, z[i] = p.z, row[i] = at; }
  void reserve(size_t count) {
    if (row.size() < count) x.resize(count), y.resize(count), z.resize(count), row.resize(count);
  }
};

class Tree {
 public:
  static constexpr int kLeaf = 32;
  // For no more points or queries, a second thread takes longer to wake than the work does.
  static constexpr size_t kFewPoints = 1024;

  Tree(const Vec* points, size_t count, int threads = 1) : size_(count) {
    std::vector<Item> items(count);
    for (size_t i = 0; i < count; ++i) items[i] = {{points[i].x, points[i].y, points[i].z}, int(i)};
    points_.reserve(count + kLeaf);
    if (!count) return;
    nodes_.reserve(count / 8 + 1);
    build(items.data(), 0, count, count > kFewPoints ? threads : 1, nodes_);
    for (size_t i = 0; i < nodes_.size(); ++i) {
      if (!nodes_[i].right) leaves_.push_back(i);
    }
  }

  size_t size() const { return size_; }

  struct Hit {
    int row;  // -1 when there is none
    Vec point;
  };

  Hit nearest(Vec query, float reach) const {
    float best = reach * reach;
    int found = -1;
    struct Branch {
      int node;
      float gap;
    } stack[64];
    int depth = 0;
    const Four at = four(query);
    if (size_) stack[depth++] = {0, gap(nodes_[0], at, at)};
    while (depth) {
      if (stack[--depth].gap >= best) continue;
      const Node* node = &nodes_[stack[depth].node];
      while (node->right) {
        const float side = (node->axis == 0   ? query.x
                            : node->axis == 1 ? query.y
                                              : query.z) -
                           node->split;
        const int left = node - nodes_.data() + 1;
        const int right = left - 1 + node->right;
        stack[depth] = {side < 0 ? right : left, side * side};
        depth += side * side < best;
        node = &nodes_[side < 0 ? left : right];
      }
      if (gap(*node, at, at) >= best) continue;
      // Non-negative floats order as their bits do, and the lowest bits can carry the slot.
      int32_t least = INT32_MAX;
      const int begin = node->begin, count = node->end - begin;
      const float *x = &points_.x[begin], *y = &points_.y[begin], *z = &points_.z[begin];
#pragma GCC unroll 1
      for (int i = 0; i < kLeaf; ++i) {
        const float distance = squared(Vec{x[i], y[i], z[i]} - query);
        int32_t bits;
        __builtin_memcpy(&bits, &distance, 4);
        least = std::min(least, (bits & -kLeaf) | i | (-(i >= count) & INT32_MAX));
      }
      const int slot = begin + (least & (kLeaf - 1));
      const float distance = squared(points_[slot] - query);
      if (distance < best) best = distance, found = slot;
    }
    return found < 0 ? Hit{-1, {}} : Hit{points_.row[found], points_[found]};
  }

  // Calls visit(centres, around) for each leaf's wanted points, with every point that may be within
  // `radius` of one. `make_visit` gives each thread its own visitor.
  template <class MakeVisit>
  void neighbourhoods(float radius, const bool* wanted, int threads,
                      const MakeVisit& make_visit) const {
    parallel_chunks(
        leaves_.size(), 16, size_ > kFewPoints ? threads : 1, [&](size_t begin, size_t end) {
          auto visit = make_visit();
          Columns centres, around;
          centres.reserve(kLeaf);
          for (size_t leaf = begin; leaf < end; ++leaf) {
            Node box = nodes_[leaves_[leaf]];
            std::swap(box.low, box.high);
            centres.size = 0;
            for (int i = box.begin; i < box.end; ++i) {
              if (wanted && !wanted[points_.row[i]]) continue;
              centres.set(centres.size++, points_[i], points_.row[i]);
              box.low = lesser(box.low, points_[i]), box.high = greater(box.high, points_[i]);
            }
            if (!centres.size) continue;
            around.size = gather(box, radius, around);
            visit(centres, around);
          }
        });
  }

 private:
  struct alignas(16) Item {
    float at[3];
    int row;
  };
  struct Node {
    Vec low, high;
    int begin, end, right, axis;  // the children come 1 and `right` nodes on; a leaf's is 0
    float split;
  };

  // A point in one vector. As three floats, each would be compared by a branch that cannot be
  // guessed.
  typedef float Four __attribute__((vector_size(16)));
  static Four four(Vec p) { return Four{p.x, p.y, p.z, 0}; }

  // The squared distance between a node's box and another.
  static float gap(const Node& node, Four low, Four high) {
    const Four below = four(node.low) - high, above = low - four(node.high);
    Four apart = below > above ? below : above;
    apart = apart > 0 ? apart : Four{};
    apart *= apart;
    return apart[0] + apart[1] + apart[2];
  }

  static Vec point_of(const Item& item) { return {item.at[0], item.at[1], item.at[2]}; }

  // Puts the items under `pivot` first. No branch has to guess which side one falls on.
  static Item* partition(Item* begin, Item* end, int axis, float pivot) {
    Item* split = begin;
    for (Item* at = begin; at < end; ++at) {
      const bool less = at->at[axis] < pivot;
      std::swap(*at, *split);
      split += less;
    }
    return split;
  }

  // Divides the items in about half, across the longest side of a sample: a true median takes
  // three times as long. Each part has at least a quarter, which bounds the depth.
  static Item* divide(Item* begin, Item* end, Node& node) {
    constexpr int kSample = 16;
    const auto sampled = [&](int k) { return begin + (end - begin) * (2 * k + 1) / (2 * kSample); };
    Vec low = point_of(*sampled(0)), high = low, sum;
    for (int k = 0; k < kSample; ++k) {
      const Vec point = point_of(*sampled(k));
      low = lesser(low, point), high = greater(high, point), sum = sum + point;
    }
    const Vec size = high - low;
    const int axis = node.axis = size.x >= std::max(size.y, size.z) ? 0 : size.y >= size.z ? 1 : 2;
    node.split = (axis == 0 ? sum.x : axis == 1 ? sum.y : sum.z) / kSample;
    Item *split = partition(begin, end, axis, node.split), *middle = begin + (end - begin) / 2;
    if (4 * std::min(split - begin, end - split) >= end - begin) return split;
    (middle < split ? end : begin) = split;
    std::nth_element(begin, middle, end,
                     [=](const Item& a, const Item& b) { return a.at[axis] < b.at[axis]; });
    node.split = middle->at[axis];
    return middle;
  }

  // Appends the subtree of some items to `nodes`.
  void build(Item* items, int begin, int end, int threads, std::vector<Node>& nodes) {
    const size_t index = nodes.size();
    Node node{point_of(items[begin]), point_of(items[begin]), begin, end, 0, 0, 0};
    if (end - begin <= kLeaf) {
      for (int i = begin; i < end; ++i) {
        const Vec point = point_of(items[i]);
        node.low = lesser(node.low, point), node.high = greater(node.high, point);
        points_.set(i, point, items[i].row);
      }
      return nodes.push_back(node);
    }
    const int middle = divide(items + begin, items + end, node) - items;
    nodes.emplace_back();
    if (threads > 1) {
      std::vector<Node> later;
      parallel_chunks(2, 1, threads, [&](size_t side, size_t) {
        side ? build(items, middle, end, 1, later) : build(items, begin, middle, 1, nodes);
      });
      node.right = nodes.size() - index;
      nodes.insert(nodes.end(), later.begin(), later.end());
    } else {
      build(items, begin, middle, 1, nodes);
      node.right = nodes.size() - index;
      build(items, middle, end, 1, nodes);
    }
    const Node &left = nodes[index + 1], &right = nodes[index + node.right];
    node.low = lesser(left.low, right.low), node.high = greater(left.high, right.high);
    nodes[index] = node;
  }

  // Copies out the points within `radius` of a leaf's box, with room for a leaf more after them.
  size_t gather(const Node& leaf, float radius, Columns& out) const {
    size_t count = 0;
    int stack[64] = {0};
    for (int depth = 1; depth;) {
      const int index = stack[--depth];
      const Node& node = nodes_[index];
      if (gap(node, four(leaf.low), four(leaf.high)) > radius * radius) continue;
      if (node.right) {
        stack[depth++] = index + node.right, stack[depth++] = index + 1;
        continue;
      }
      if (out.row.size() < count + 2 * kLeaf) out.reserve(2 * count + 16 * kLeaf);
      const float *x = &points_.x[node.begin], *y = &points_.y[node.begin],
                  *z = &points_.z[node.begin];
      uint8_t inside[kLeaf + 8];
      int slots[kLeaf + 8];
      for (int i = 0; i < kLeaf; ++i) {
        const Vec point{x[i], y[i], z[i]};
        inside[i] =
            squared(greater(greater(leaf.low - point, point - leaf.high), {})) <= radius * radius;
      }
      const size_t found = list_flags(inside, node.end - node.begin, slots);
      for (size_t i = 0; i < found; ++i) {
        out.set(count++, points_[node.begin + slots[i]], points_.row[node.begin + slots[i]]);
      }
    }
    return count;
  }

  size_t size_;
  Columns points_;
  std::vector<Node> nodes_;
  std::vector<int> leaves_;
};

}  // namespace trivoc
