// Frames from states that a scan has found. The grid is (blocks of channels, slabs of bins, frames).

SERIAL_KERNEL(read_states) {
    const Arrays arrays = ARRAYS_WITH_STATE(job.first_state + blockIdx.z * job.state_step);
    const Block block(job, arrays);
    Analyzer analyzer(block);
    emit(block, analyzer, blockIdx.z, 0);
}
