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

  Tree(const Vec* points, size_t count, int threads = 1) : size_(count) {
    std::vector<Item> items(count);
    for (size_t i = 0; i < count; ++i) items[i] = {{points[i].x, points[i].y, points[i].z}, int(i)};
    points_.reserve(count + kLeaf);
    if (!count) return;
    nodes_.resize(nodes_for(count));
    build(items, 0, 0, count, count > 1024 ? threads : 1);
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
    if (size_) stack[depth++] = {0, 0};
    while (depth) {
      if (stack[--depth].gap >= best) continue;
      const Node* node = &nodes_[stack[depth].node];
      while (node->right) {
        const float side = (node->axis == 0   ? query.x
                            : node->axis == 1 ? query.y
                                              : query.z) -
                           node->split;
        const int left = node - nodes_.data() + 1;
        stack[depth] = {side < 0 ? node->right : left, side * side};
        depth += side * side < best;
        node = &nodes_[side < 0 ? left : node->right];
      }
      if (gap(*node, query, query) >= best) continue;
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
    parallel_chunks(leaves_.size(), 16, threads, [&](size_t begin, size_t end) {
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
    int begin, end, right, axis;  // the left child comes next; a leaf has right == 0
    float split;
  };

  // The squared distance between a node's box and another.
  static float gap(const Node& node, Vec low, Vec high) {
    return squared(greater(greater(node.low - high, low - node.high), {}));
  }

  static int nodes_for(int count) {
    return count <= kLeaf ? 1 : 1 + nodes_for(count / 2) + nodes_for(count - count / 2);
  }

  // std::nth_element, in half its time: no branch has to guess which side an item falls on.
  static void select(Item* begin, Item* middle, Item* end, int axis) {
    for (int round = 0; round < 24 && end - begin > 4; ++round) {
      const float a = begin->at[axis], b = middle->at[axis], c = end[-1].at[axis];
      const float pivot = std::max(std::min(a, b), std::min(std::max(a, b), c));
      Item* split = begin;
      for (Item* at = begin; at < end; ++at) {
        const bool less = at->at[axis] < pivot;
        std::swap(*at, *split);
        split += less;
      }
      if (split == begin) break;  // the pivot is the least, as among equal values
      (middle < split ? end : begin) = split;
    }
    std::nth_element(begin, middle, end,
                     [=](const Item& a, const Item& b) { return a.at[axis] < b.at[axis]; });
  }

  void build(std::vector<Item>& items, int index, int begin, int end, int threads) {
    const auto point = [&](int i) { return Vec{items[i].at[0], items[i].at[1], items[i].at[2]}; };
    Vec low = point(begin), high = low;
    for (int i = begin; i < end; ++i) low = lesser(low, point(i)), high = greater(high, point(i));
    nodes_[index] = {low, high, begin, end, 0, 0, 0};
    if (end - begin <= kLeaf) {
      for (int i = begin; i < end; ++i) points_.set(i, point(i), items[i].row);
      return;
    }
    const Vec size = high - low;
    const int axis = size.x >= std::max(size.y, size.z) ? 0 : size.y >= size.z ? 1 : 2;
    const int middle = begin + (end - begin) / 2;
    select(&items[begin], &items[middle], items.data() + end, axis);
    nodes_[index].axis = axis, nodes_[index].split = items[middle].at[axis];
    const int right = nodes_[index].right = index + 1 + nodes_for(middle - begin);
    const auto child = [&](size_t side, size_t) {
      side ? build(items, right, middle, end, 1) : build(items, index + 1, begin, middle, 1);
    };
    if (threads > 1) return parallel_chunks(2, 1, threads, child);
    child(0, 1), child(1, 2);
  }

  // Copies out the points within `radius` of a leaf's box, with room for a leaf more after them.
  size_t gather(const Node& leaf, float radius, Columns& out) const {
    size_t count = 0;
    int stack[64] = {0};
    for (int depth = 1; depth;) {
      const int index = stack[--depth];
      const Node& node = nodes_[index];
      if (gap(node, leaf.low, leaf.high) > radius * radius) continue;
      if (node.right) {
        stack[depth++] = node.right, stack[depth++] = index + 1;
        continue;
      }
      if (out.row.size() < count + 2 * kLeaf) out.reserve(2 * count + 16 * kLeaf);
      const float *x = &points_.x[node.begin], *y = &points_.y[node.begin],
                  *z = &points_.z[node.begin];
      uint8_t inside[kLeaf + 8];
      int slots[kLeaf + 8];
      for (int i = 0; i < kLeaf; ++i) {
        const Vec point{x[i], y[i], z[i]};
        inside[i] = gap(leaf, point, point) <= radius * radius;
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
