// Measurements of drives, and fio jobs.

#include "devmodel/measure/measurement.h"
#include "lab/fio_job.h"
#include "tests/fuzz/input_file.h"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  lull::test::read_as_file(data, size,
                           {[](const std::string& path) { lull::FioJob(path).text(""); },
                            [](const std::string& path) { lull::read_measurement(path); }});
  return 0;
}
