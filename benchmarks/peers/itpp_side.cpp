// IT++'s side: itpp_side bcjr|turbo METRIC K FEEDBACK FEEDFORWARD ITERATIONS < LLRs > bits
// It reads float32 LLRs, writes a byte for each message bit, and prints its processor time on stderr.
#include <itpp/itcomm.h>

#include <cstdio>
#include <ctime>
#include <string>
#include <vector>

using namespace itpp;

int main(int, char** argv) {
  const bool is_turbo = std::string(argv[1]) == "turbo";
  const std::string metric = argv[2];
  const int k = std::stoi(argv[3]), iterations = std::stoi(argv[6]);
  ivec polynomials(2);
  polynomials(0) = std::stoi(argv[4]);
  polynomials(1) = std::stoi(argv[5]);
  const int memory = int2bits(polynomials(0)) - 1, steps = k + memory;

  Rec_Syst_Conv_Code component;
  component.set_generator_polynomials(polynomials, memory + 1);
  component.set_scaling_factor(1.0);  // the inputs are LLRs already
  Turbo_Codec turbo;
  if (is_turbo) {
    turbo.set_parameters(polynomials, polynomials, memory + 1, lte_turbo_interleaver_sequence(k),
                         iterations, metric);
    turbo.set_scaling_factor(1.0);
  }

  std::vector<float> read(is_turbo ? 3 * k + 4 * memory : 2 * steps);
  vec llr(read.size()), systematic(steps), prior = zeros(steps), extrinsic;
  mat parity(steps, 1);
  bvec bits(k);
  std::clock_t spent = 0;
  while (std::fread(read.data(), sizeof(float), read.size(), stdin) == read.size()) {
    for (int i = 0; i < llr.size(); i++) llr(i) = read[i];
    for (int i = 0; i < steps; i++) systematic(i) = read[2 * i], parity(i, 0) = read[2 * i + 1];
    const auto began = std::clock();
    if (is_turbo) {
      turbo.decode(llr, bits);
    } else {
      if (metric == "MAP") component.map_decode(systematic, parity, prior, extrinsic, true);
      else component.log_decode(systematic, parity, prior, extrinsic, true, metric);
      for (int i = 0; i < k; i++) bits(i) = systematic(i) + extrinsic(i) < 0;
    }
    spent += std::clock() - began;
    for (int i = 0; i < k; i++) std::putchar(bits(i).value());
  }
  std::fprintf(stderr, "%g\n", double(spent) / CLOCKS_PER_SEC);
}
