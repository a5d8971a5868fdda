#include "lab/report/html_page.h"

#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "common/embedded.h"

namespace lull {

extern const std::span<const EmbeddedFile> kPageParts;

HtmlPage::HtmlPage(const std::string& headline)
    : body_(fmt::format("<!DOCTYPE html>\n<html lang=en>\n<meta charset=utf-8>\n<meta "
                        "name=viewport content=\"width=device-width\">\n"
                        "<title>{0}</title>\n<style>{1}</style>\n<h1>{0}</h1>\n",
                        html_escaped(headline), *find_embedded(kPageParts, "style"))) {}

void HtmlPage::chart(const Chart& chart) {
  if (std::ranges::all_of(chart.series,
                          [](const Chart::Series& series) { return series.points.empty(); }))
    return;
  using nlohmann::json;
  const auto axis = [](const Chart::Axis& a) {
    return json{{"title", a.title}, {"log", a.log}, {"percentiles", a.percentiles}};
  };
  json data{{"x", axis(chart.x)}, {"y", axis(chart.y)}, {"named", chart.named_points}};
  for (const Chart::Series& series : chart.series)
    data["series"].push_back({{"name", series.name}, {"points", series.points}});
  heading(chart.title);
  body_ += fmt::format(
      "<figure><canvas role=img aria-label=\"{}\" data-chart=\"{}\"></canvas></figure>\n",
      html_escaped(chart.title),
      html_escaped(data.dump(-1, ' ', false, json::error_handler_t::replace)));
}

std::string HtmlPage::html() const {
  return fmt::format("{}<script>{}</script>\n<script>{}</script>\n</html>\n", body_,
                     *find_embedded(kPageParts, "chart"), *find_embedded(kPageParts, "draw"));
}

}  // namespace lull
