// Layers 2 and 3 of Algorithm 5, below one first-layer pick (the anchor).
#pragma once

#include <algorithm>
#include <functional>
#include <memory>
#include <vector>

#include "graph.hpp"

namespace trivoc {

struct SearchLimits {
  int second_picks, third_picks;  // with no third, two matches fix a pose in the plane
  int most_ranked;                // more candidates than this are ranked by an even sample of them
  int refits;
  float to_beat;     // a pick that cannot score above this is not tried
  float sure_share;  // a layer ends once this share of its candidates are inliers
};

struct Hypothesis {
  Pose pose;
  Support support;
};

class AnchorSearch {
 public:
  AnchorSearch(const Graph& graph, SearchLimits limits)
      : graph_(graph),
        limits_(limits),
        second_(graph.words()),
        third_(graph.words()),
        ceilings_(new int[graph.matches().size()]) {}

  Hypothesis expand(int anchor) {
    const Matches& all = graph_.matches();
    std::copy_n(graph_.row(anchor), graph_.words(), second_.bits.begin());
    rank(second_, limits_.second_picks, limits_.to_beat - 2);
    Hypothesis best;
    for (const Pick& b : second_.picks) {
      if (b.votes + 2 <= std::max(limits_.to_beat, best.support.score)) break;
      if (best.support.count > limits_.sure_share * (b.votes + 2) + 3) break;
      const uint64_t* row = graph_.row(b.match);
      for (size_t w = 0; w < graph_.words(); ++w) third_.bits[w] = second_.bits[w] & row[w];
      rank(third_, limits_.third_picks, std::max(limits_.to_beat, best.support.score) - 3);
      third_.members.insert(third_.members.end(), {anchor, b.match});
      if (!limits_.third_picks) {
        nearby_.gather(all, third_.members);
        const Pose pose = all.dyad(anchor, b.match);
        const Support support = nearby_.support(pose);
        if (support.score > best.support.score) best = {pose, support};
      }
      bool gathered = false;
      for (const Pick& c : third_.picks) {
        if (c.votes + 3 <= std::max(limits_.to_beat, best.support.score)) break;
        if (!gathered) nearby_.gather(all, third_.members), gathered = true;
        const Pose pose = all.triad(anchor, b.match, c.match);
        const Support support = nearby_.support(pose);
        if (support.score > best.support.score) best = {pose, support};
        if (support.count > limits_.sure_share * (c.votes + 3) + 3) break;
      }
      // Every triple with this pair has had its chance.
      second_.bits[b.match / 64] &= ~(uint64_t{1} << b.match % 64);
    }
    if (best.support.count < 3) return {};
    second_.members.push_back(anchor);
    nearby_.gather(all, second_.members);
    return refit(best.pose);
  }

  // Refits on every match that the pose can come to reach, in or out of the anchor's row.
  Hypothesis polish(const Pose& pose) {
    const Matches& all = graph_.matches();
    all.within(pose, 2 * Matches::kReach, weights_, inliers_);
    nearby_.gather(all, inliers_);
    return refit(pose);
  }

 private:
  Hypothesis refit(Pose pose) {
    for (int i = 0; i < limits_.refits; ++i) pose = nearby_.refit(pose, weights_, inliers_);
    return {pose, nearby_.support(pose)};
  }

  struct Pick {
    int votes, match;
  };
  struct Layer {
    explicit Layer(size_t words) : bits(words) {}
    std::vector<uint64_t> bits;
    std::vector<int> members, filled;  // the set bits, and the words that have any
    std::vector<Pick> picks;

    // A branch for each bit is mispredicted once a word, so bits are written four at a time.
    void list_members() {
      size_t total = 0, words = 0;
      filled.resize(bits.size());
      for (size_t w = 0; w < bits.size(); ++w) {
        filled[words] = w, words += bits[w] != 0, total += __builtin_popcountll(bits[w]);
      }
      filled.resize(words);
      members.resize(total + 3);
      int* next = members.data();
      for (int w : filled) {
        uint64_t word = bits[w];
        int* const end = next + __builtin_popcountll(word);
        do {
          for (int k = 0; k < 4; ++k, word &= word - 1) {
            *next++ = w * 64 + __builtin_ctzll(word | uint64_t{1} << 63);
          }
        } while (word);
        next = end;
      }
      members.resize(total);
    }
  };

  // Algorithms 2 to 4 without the copy: keeps the `count` most voted, ties to the lower row.
  // A match with no more than `too_few` votes is left out.
  void rank(Layer& layer, size_t count, float too_few) {
    layer.list_members();
    const bool sparse = 4 * layer.filled.size() < layer.bits.size();
    auto& picks = layer.picks;
    const int bar = too_few >= 0 ? static_cast<int>(std::min(too_few, 1e9f)) : -1;
    picks.assign(count, {bar, 0});
    if (!count) return;
    const size_t step = layer.members.size() / limits_.most_ranked + 1;
    const bool is_second = &layer == &second_;
    if (is_second && step > 1) {
      for (int match : layer.members) ceilings_[match] = layer.members.size();
    }
    for (size_t i = 0; i < layer.members.size(); i += step) {
      const int match = layer.members[i];
      if (!is_second && ceilings_[match] <= picks.back().votes) continue;
      // The third layer's rows are among the second's, and so in the cache already.
      if (is_second && i + 2 * step < layer.members.size()) {
        const uint64_t* next = graph_.row(layer.members[i + 2 * step]);
        for (size_t w = 0; w < graph_.words(); w += 8) __builtin_prefetch(next + w);
      }
      const uint64_t* voters = layer.bits.data();
      const Pick pick{
          sparse ? graph_.votes(match, voters, layer.filled) : graph_.votes(match, voters), match};
      if (is_second) ceilings_[match] = pick.votes - 1;
      if (pick.votes <= picks.back().votes) continue;
      size_t slot = count - 1;
      for (; slot > 0 && picks[slot - 1].votes < pick.votes; --slot) picks[slot] = picks[slot - 1];
      picks[slot] = pick;
    }
    while (!picks.empty() && picks.back().votes == bar) picks.pop_back();
  }

  const Graph& graph_;
  SearchLimits limits_;
  Layer second_, third_;
  // The most votes that a match can have in a third layer: its second's, less the pick's own.
  std::unique_ptr<int[]> ceilings_;
  Matches nearby_;
  std::vector<float> weights_;
  std::vector<int> inliers_;
};

}  // namespace trivoc
