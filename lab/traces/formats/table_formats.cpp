#include "lab/traces/formats/table_formats.h"

#include "text/text.h"

namespace lull {
namespace {

using OtherOps = TableFormat::OtherOps;

// A letter for each of the first columns: w is a whole number, n any number, o the name of an op,
// x hexadecimal, t text that is no number, and ? anything. A $ ends the row.
bool has_shape(const TableReader& row, std::string_view shape, size_t first = 0) {
  if (shape.ends_with('$')) {
    shape.remove_suffix(1);
    if (row.width() != first + shape.size()) return false;
  }
  for (size_t i = 0; i < shape.size(); ++i) {
    const std::string_view text = row.text(first + i);
    const bool hex = !text.empty() && text.find_first_not_of("0123456789abcdefABCDEF") == text.npos;
    if ((shape[i] == 'w' && !row.is_whole(first + i)) ||
        (shape[i] == 'n' && !row.is_number(first + i)) || (shape[i] == 'o' && !op_named(text)) ||
        (shape[i] == 'x' && !hex) || (shape[i] == 't' && row.is_number(first + i))) {
      return false;
    }
  }
  return true;
}

// Of the first rows that have five numbers.
template <typename Predicate>
bool any_row(const TraceText& input, char separator, Predicate holds) {
  return std::ranges::any_of(input.ahead, [&](const std::string& line) {
    input.table.split(line, separator);
    // The flags are hexadecimal, and the other formats' last number may have separators.
    const TableReader& row = input.table;
    return has_shape(row, "nw?w?$") && (row.is_whole(4) || has_shape(row, "x", 4)) && holds(row);
  });
}

bool is_bit(std::string_view text) {
  const double value = to_number(text).value_or(-1);
  return value == 0 || value == 1;
}

// The fourth column is the direction. For the simulators it is a length, which is never 0.
bool looks_like_tencent(const TraceText& input, char separator) {
  const auto any = [&](auto holds) { return any_row(input, separator, holds); };
  return !any([](const TableReader& row) { return !is_bit(row.text(3)); }) &&
         any([](const TableReader& row) {
           return row.text(3) == "0" || (row.number(0) > 1e9 && row.number(0) < 4e9);
         });
}

bool looks_like_libcachesim(const TraceText& input, char separator) {
  return !any_row(input, separator, [](const TableReader& row) {
    return (row.text(0) != "1" && row.text(0) != "2") || row.text(2).size() != 2;
  });
}

bool looks_like_mqsim(const TraceText& input, char separator) {
  return !any_row(input, separator, [](const TableReader& row) {
    // DiskSim's own tools print six decimals, even if all are 0.
    const std::string_view time = row.text(0);
    return !row.is_whole(0) || time.ends_with(".000000") || time.ends_with(",000000") ||
           !is_bit(row.text(4));
  });
}

bool fits_fiu(const TableReader& row) {
  return has_shape(row, "ww?wwoww") ||
         (row.width() > 9 && has_shape(row, "ww") && has_shape(row, "wwowwx$", row.width() - 6));
}

constexpr auto kTableFormats = std::to_array<TableFormat>({
    {.name = "lull",
     .header = "time_s,op,offset,length",
     .columns = "time=time_s:s,op=op,offset=offset,length=length,fua=fua,after-flush=after_flush"},
    {.name = "msr",
     .header = "Timestamp,Hostname,DiskNumber,Type,Offset,Size",
     .columns =
         "time=Timestamp:100ns,host=Hostname,device=DiskNumber,op=Type,offset=Offset,length=Size",
     .fits = [](const TableReader& row) { return has_shape(row, "wt?oww"); }},
    {.name = "spc",
     .header = "ASU,LBA,Size,Opcode,Timestamp",
     .columns = "device=ASU,offset=LBA:sectors,length=Size,op=Opcode,time=Timestamp:s",
     .fits = [](const TableReader& row) { return has_shape(row, "wwwon"); }},
    {.name = "alibaba",
     .header = "device_id,opcode,offset,length,timestamp",
     .columns = "device=device_id,op=opcode,offset=offset,length=length,time=timestamp:us",
     .fits = [](const TableReader& row) { return has_shape(row, "wowwn$"); }},
    {.name = "systor",
     .header = "Timestamp,Response,IOType,LUN,Offset,Size",
     .columns = "time=Timestamp:s,op=IOType,device=LUN,offset=Offset,length=Size",
     .other_ops = OtherOps::kBlankIfUnfinished,
     .fits = [](const TableReader& row) { return has_shape(row, "n?owww$"); },
     .fixed_width = true},
    {.name = "fiu",
     .header = "ts,pid,process,lba,size,op,major,minor,md5",
     .columns = "time=ts:ns,offset=lba:sectors,length=size:sectors,op=op,host=major,device=minor",
     .fits = fits_fiu,
     .free_text = 2},
    {.name = "libcachesim",
     .header = "version,time,op,size,lbn",
     .columns = "time=time:s,op=op,length=size,offset=lbn:sectors,read=8/08/28/88/a8,"
                "write=a/0a/2a/8a/aa,flush=35/91",
     .other_ops = OtherOps::kScsiCommands,
     .fits = [](const TableReader& row) { return has_shape(row, "wwxww$"); },
     .is_likely = looks_like_libcachesim,
     .fixed_width = true},
    {.name = "tencent",
     .header = "Timestamp,Offset,Size,IOType,VolumeID",
     .columns = "time=Timestamp:s,offset=Offset:sectors,length=Size:sectors,op=IOType,"
                "device=VolumeID,read=0,write=1",
     .fits = [](const TableReader& row) { return has_shape(row, "nwwww$"); },
     .is_likely = looks_like_tencent,
     .fixed_width = true},
    {.name = "mqsim",
     .header = "Request_Arrival_Time,Device_Number,Starting_Logical_Sector_Address,"
               "Request_Size_In_Sectors,Type_of_Requests",
     .columns = "time=Request_Arrival_Time:ns,device=Device_Number,"
                "offset=Starting_Logical_Sector_Address:sectors,"
                "length=Request_Size_In_Sectors:sectors,op=Type_of_Requests,read=1,write=0",
     .fits = [](const TableReader& row) { return has_shape(row, "nwwww$"); },
     .is_likely = looks_like_mqsim,
     .assumption = "the times are whole numbers, so they were taken for MQSim's nanoseconds; for "
                   "DiskSim's milliseconds give --trace-format disksim, and for another unit "
                   "--columns time=1:us",
     .fixed_width = true},
    {.name = "disksim",
     .header = "time,devno,blkno,bcount,flags",
     .columns = "time=time:ms,device=devno,offset=blkno:sectors,length=bcount:sectors,op=flags",
     .other_ops = OtherOps::kHexFlags,
     .fits =
         [](const TableReader& row) { return has_shape(row, "nwwwx$") && row.text(4).size() <= 4; },
     .assumption = "the times were taken for DiskSim's milliseconds; for MQSim's nanoseconds give "
                   "--trace-format mqsim, and for another unit --columns time=1:us",
     .fixed_width = true},
});

}  // namespace

std::span<const TableFormat> table_formats() {
  return kTableFormats;
}

std::vector<std::string> table_format_names() {
  std::vector<std::string> names;
  names.reserve(kTableFormats.size());
  for (const TableFormat& format : kTableFormats) names.emplace_back(format.name);
  return names;
}

}  // namespace lull
