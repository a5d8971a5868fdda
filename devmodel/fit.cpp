#include "devmodel/fit.h"
namespace lull {
Profile fit_profile(std::span<const MeasuredRequest>) {
  return {};
}
}  // namespace lull
