/* Frames raw 16-bit samples from standard input onto standard output: sender CHANNELS [FIRST_COUNTER].
 * In firmware, fread becomes the converter's buffer, and fwrite the UART. */
#include <stdio.h>
#include <stdlib.h>

#include "fleetform_frame.h"

enum { MAX_CHANNELS = 64, SAMPLES = 16 };

int main(int argc, char **argv) {
    static int16_t values[MAX_CHANNELS * SAMPLES];
    static uint8_t frame[FLEETFORM_FRAME_BYTES(MAX_CHANNELS, SAMPLES)];
    int channels = argc > 1 ? atoi(argv[1]) : 0;
    uint32_t counter = argc > 2 ? (uint32_t)strtoul(argv[2], NULL, 10) : 0;
    size_t samples;

    if (channels < 1 || channels > MAX_CHANNELS) {
        fprintf(stderr, "usage: sender CHANNELS [FIRST_COUNTER], with 1 to %d channels\n", MAX_CHANNELS);
        return 2;
    }
    while ((samples = fread(values, (size_t)channels * sizeof values[0], SAMPLES, stdin)) > 0) {
        size_t size = fleetform_frame(frame, values, (uint8_t)channels, (uint8_t)samples, counter, FLEETFORM_NO_TEMPERATURE);
        if (fwrite(frame, 1, size, stdout) != size || fflush(stdout)) return 1;
        counter += (uint32_t)samples;
    }
    return 0;
}
