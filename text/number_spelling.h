#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace lull {

// How one file writes its numbers. A comma or a point may stand before the decimals or between the
// thousands. Most numbers show which, and those that do decide for the others, such as "4,000".
class NumberSpelling {
 public:
  void learn(std::string_view number);
  bool groups_with_point() const { return point_.groups; }

  // The number with no marks but a decimal point. Nothing if it has two readings. One that is
  // expected to be `whole` has no reading with a fraction, unless the file suggests that.
  std::optional<std::string> plain(std::string_view number, bool whole) const;

 private:
  struct Use {
    bool groups = false;
    bool decimals = false;
  };

  Use comma_;
  Use point_;
};

}  // namespace lull
