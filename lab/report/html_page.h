#pragma once

#include <string>
#include <vector>

#include "text/text_table.h"

namespace lull {

struct Chart {
  struct Axis {
    std::string title;
    bool log = false;
    bool percentiles = false;  // Its values are the shares of requests that took longer.
  };
  struct Series {
    std::string name;
    std::vector<std::pair<double, double>> points;
  };

  std::string title;
  Axis x;
  Axis y;
  std::vector<Series> series;
  bool named_points = false;  // Each series is one point, with its name beside it.
};

// One self-contained page. All text is escaped.
class HtmlPage {
 public:
  explicit HtmlPage(const std::string& headline);

  void heading(const std::string& text) { body_ += "<h2>" + html_escaped(text) + "</h2>\n"; }
  void paragraph(const std::string& text) { body_ += "<p>" + html_escaped(text) + "</p>\n"; }
  void table(const TextTable& rows) { body_ += rows.html(); }
  // One with no points is left out.
  void chart(const Chart& chart);
  std::string html() const;

 private:
  std::string body_;
};

}  // namespace lull
