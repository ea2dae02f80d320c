/* A reference sender for fleetform's `framed` serial protocol (docs/sensors.md). Portable C99, with no allocation. */
#ifndef FLEETFORM_FRAME_H
#define FLEETFORM_FRAME_H

#include <stddef.h>
#include <stdint.h>

#define FLEETFORM_NO_TEMPERATURE INT16_MIN
#define FLEETFORM_FRAME_BYTES(channels, samples) (16u + 2u * (channels) * (samples))

static inline uint8_t *fleetform_put(uint8_t *out, uint32_t value, int bytes) {
    for (; bytes > 0; bytes--, value >>= 8) *out++ = (uint8_t)value;
    return out;
}

static inline uint32_t fleetform_crc32(const uint8_t *data, size_t size) {
    uint32_t crc = 0xFFFFFFFFu;
    while (size--) {
        crc ^= *data++;
        for (int bit = 0; bit < 8; bit++) crc = (crc >> 1) ^ (crc & 1u ? 0xEDB88320u : 0u);
    }
    return ~crc;
}

/* Fills `frame` and returns its size. `values` holds one sample after another, each with all channels, in the order
 * of the agent's `sensor.channels`; at most 2048 values. An ambient agent has no force, and may have one channel.
 * `counter` is the number of the first sample. Let it count the samples that could not be sent too: that is how the
 * agent learns of them. */
static inline size_t fleetform_frame(uint8_t *frame, const int16_t *values, uint8_t channels, uint8_t samples,
                                     uint32_t counter, int16_t centidegrees) {
    uint8_t *out = frame;
    *out++ = 0xA5;
    *out++ = 0x5A;
    *out++ = 1; /* version */
    *out++ = 1; /* 16-bit integers */
    *out++ = channels;
    *out++ = samples;
    out = fleetform_put(out, (uint16_t)centidegrees, 2);
    out = fleetform_put(out, counter, 4);
    for (size_t n = 0; n < (size_t)channels * samples; n++) out = fleetform_put(out, (uint16_t)values[n], 2);
    out = fleetform_put(out, fleetform_crc32(frame, (size_t)(out - frame)), 4);
    return (size_t)(out - frame);
}

#endif
