/* Stands in for librtlsdr under the real rtl_tcp: an R820T that hears one tone, in real time.
 *
 * As in librtlsdr.c, samples come in blocks of 262144 bytes, and test mode puts a counter in their
 * place from one moment to the next. The file TONE_FILE gives the tone's offset from the LO in Hz.
 */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { BLOCK_BYTES = 262144, SLICE_BYTES = 8192 };

static volatile int testing, cancelled;
static volatile uint32_t rate_hz = 2048000;

#define ACCEPTS(name) int rtlsdr_##name() { return 0; }
ACCEPTS(close) ACCEPTS(reset_buffer) ACCEPTS(set_agc_mode) ACCEPTS(set_bias_tee)
ACCEPTS(set_center_freq) ACCEPTS(set_direct_sampling) ACCEPTS(set_freq_correction)
ACCEPTS(set_offset_tuning) ACCEPTS(set_tuner_gain) ACCEPTS(set_tuner_gain_mode)
ACCEPTS(set_tuner_if_gain) ACCEPTS(set_xtal_freq) ACCEPTS(set_tuner_bandwidth)

uint32_t rtlsdr_get_device_count(void) { return 1; }
const char *rtlsdr_get_device_name(uint32_t index) { return "stand-in"; }
int rtlsdr_get_device_usb_strings(uint32_t index, char *maker, char *product, char *serial)
{
    return *maker = *product = *serial = 0;
}
int rtlsdr_open(void **device, uint32_t index) { *device = (void *)&rate_hz; return 0; }
int rtlsdr_get_tuner_type(void *device) { return 5; }
int rtlsdr_get_tuner_gains(void *device, int *gains) { return gains ? 0 : 29; }
int rtlsdr_set_sample_rate(void *device, uint32_t value) { rate_hz = value; return 0; }
int rtlsdr_set_testmode(void *device, int on) { testing = on; return 0; }
int rtlsdr_cancel_async(void *device) { cancelled = 1; return 0; }

static double tone_hz(void)
{
    static double last_hz;
    FILE *file = fopen(getenv("TONE_FILE"), "r");
    if (fscanf(file, "%lf", &last_hz) != 1) { /* it is being written, and the last value holds */ }
    fclose(file);
    return last_hz;
}

int rtlsdr_read_async(void *device, void (*deliver)(unsigned char *, uint32_t, void *),
                      void *context, uint32_t blocks, uint32_t size)
{
    static unsigned char block[BLOCK_BYTES];
    double phase = 0;
    struct timespec due;
    clock_gettime(CLOCK_MONOTONIC, &due);
    for (cancelled = 0; !cancelled; deliver(block, BLOCK_BYTES, context))
        for (int slice = 0; slice < BLOCK_BYTES; slice += SLICE_BYTES) {
            int counting = testing;
            double step = 2 * M_PI * tone_hz() / rate_hz;
            for (int at = slice; at < slice + SLICE_BYTES; at += 2, phase += step) {
                block[at] = counting ? at : 126.5 + 40 * cos(phase) + rand() % 3;
                block[at + 1] = counting ? at + 1 : 126.5 + 40 * sin(phase) + rand() % 3;
            }
            due.tv_nsec += 1e9 * SLICE_BYTES / 2 / rate_hz;
            due.tv_sec += due.tv_nsec / 1000000000;
            due.tv_nsec %= 1000000000;
            clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &due, NULL);
        }
    return 0;
}
