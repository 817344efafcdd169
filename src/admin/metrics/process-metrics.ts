import { version } from "../../../package.json";
import { type Arena, SLOT_BYTES } from "../../codec/arena.ts";
import { counter, type Family, gauge } from "./exposition.ts";
import { countOpenFiles, figure, readProc } from "./proc-files.ts";

export async function processFamilies(): Promise<Family[]> {
  const [io = "", limits = "", status = ""] = await Promise.all(
    ["self/io", "self/limits", "self/status"].map(readProc),
  );
  const { user, system } = process.cpuUsage();
  // biome-ignore format: a table reads best with one row per line
  return [
    gauge("minio_software_version_info", "Always 0. The label has Bunker's version.", [[{ version }, 0]]),
    gauge("minio_node_process_starttime_seconds", "When the process started, in seconds since 1970.", performance.timeOrigin / 1000),
    gauge("minio_node_process_uptime_seconds", "Seconds since the process started.", process.uptime()),
    counter("minio_node_process_cpu_total_seconds", "Processor time that the process has used.", (user + system) / 1e6),
    gauge("minio_node_process_resident_memory_bytes", "Memory that the process occupies.", process.memoryUsage.rss()),
    gauge("minio_node_process_virtual_memory_bytes", "Address space that the process has reserved.", figure(status, "VmSize")),
    gauge("minio_node_file_descriptor_open_total", "Files and sockets that the process has open.", await countOpenFiles()),
    gauge("minio_node_file_descriptor_limit_total", "Files and sockets that the process may have open.", figure(limits, "Max open files")),
    counter("minio_node_io_rchar_bytes", "Bytes that the process has read, from the page cache too.", figure(io, "rchar")),
    counter("minio_node_io_wchar_bytes", "Bytes that the process has passed to write calls.", figure(io, "wchar")),
    counter("minio_node_io_read_bytes", "Bytes that the process has had fetched from storage.", figure(io, "read_bytes")),
    counter("minio_node_io_write_bytes", "Bytes that the process has had sent to storage.", figure(io, "write_bytes")),
    counter("minio_node_syscall_read_total", "Read calls that the process has made.", figure(io, "syscr")),
    counter("minio_node_syscall_write_total", "Write calls that the process has made.", figure(io, "syscw")),
  ];
}

export function bufferFamilies({ slotsInUse, slotCount }: Arena): Family[] {
  return [
    gauge("bunker_buffer_used_bytes", "Buffer memory that holds blocks in transit.", slotsInUse * SLOT_BYTES),
    gauge("bunker_buffer_total_bytes", "Buffer memory that the node has.", slotCount * SLOT_BYTES),
  ];
}
