#include "devmodel/registry.h"

#include <array>

#include "devmodel/hdd/hdd_model.h"
#include "devmodel/profile_file.h"
#include "text/toml_table.h"

namespace lull {
namespace {

struct ModelKind {
  std::string_view name;  // The value of a profile's key `kind`.
  // Reads a profile, and refuses each key that it does not know. Throws UsageError.
  ModelMaker (*read)(const TomlTable& profile);
};

constexpr auto kModelKinds = std::to_array<ModelKind>({
    {"hdd", read_hdd_model},
});

// A hard disk's profile has no key `kind`, so the first kind gets whatever no other claims.
const ModelKind& kind_of(const TomlTable& profile) {
  for (const ModelKind& kind : kModelKinds) {
    if (kind.name == profile.text("kind", "")) return kind;
  }
  return kModelKinds.front();
}

}  // namespace

ModelMaker find_model(const std::string& model) {
  ModelMaker maker;
  if (model != "none")
    read_profile_file(model, [&](const TomlTable& table) { maker = kind_of(table).read(table); });
  return maker;
}

}  // namespace lull
