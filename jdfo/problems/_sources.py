"""The publications that define the problems."""

BINH_KORN = (
    "T. T. Binh and U. Korn, MOBES: A multiobjective evolution strategy for constrained optimization "
    "problems, Third International Conference on Genetic Algorithms (Mendel 97), 1997, 176-182."
)
CHENG_LI = (
    "F. Y. Cheng and X. S. Li, Generalized center method for multiobjective engineering optimization, "
    "Engineering Optimization 31 (1999) 641-661."
)
CUSTODIO_MADEIRA = (
    "A. L. Custódio and J. F. A. Madeira, MultiGLODS: global and local multiobjective optimization using "
    "direct search, Journal of Global Optimization 72 (2018) 323-345."
)
DEB = (
    "K. Deb, Multi-objective genetic algorithms: Problem difficulties and construction of test problems, "
    "Evolutionary Computation 7 (1999) 205-230."
)
DEB_SINHA_KUKKONEN = (
    "K. Deb, A. Sinha and S. Kukkonen, Multi-objective test problems, linkages, and evolutionary "
    "methodologies, GECCO 2006, 1141-1148."
)
DEB_SUNDAR = (
    "K. Deb and J. Sundar, Reference point based multi-objective optimization using evolutionary algorithms, "
    "GECCO 2006, 635-642."
)
DTLZ_2002 = (
    "K. Deb, L. Thiele, M. Laumanns and E. Zitzler, Scalable multi-objective optimization test problems, "
    "Congress on Evolutionary Computation, 2002, 825-830."
)
DTLZ_2005 = (
    "K. Deb, L. Thiele, M. Laumanns and E. Zitzler, Scalable test problems for evolutionary multiobjective "
    "optimization, in Evolutionary Multiobjective Optimization, Springer, 2005, 105-145."
)
FONSECA = (
    "C. M. Fonseca and P. J. Fleming, Multiobjective optimization and multiple constraint handling with "
    "evolutionary algorithms, IEEE Transactions on Systems, Man, and Cybernetics A 28 (1998), no. 1."
)
HUBAND_2005 = (
    "S. Huband, L. Barone, L. While and P. Hingston, A scalable multi-objective test problem toolkit, "
    "EMO 2005, Lecture Notes in Computer Science 3410, 280-295."
)
HUBAND = (
    "S. Huband, P. Hingston, L. Barone and L. While, A review of multiobjective test problems and a scalable "
    "test problem toolkit, IEEE Transactions on Evolutionary Computation 10 (2006) 477-506."
)
HWANG_MASUD = (
    "C.-L. Hwang and A. S. M. Masud, Multiple Objective Decision Making: Methods and Applications, "
    "Lecture Notes in Economics and Mathematical Systems 164, Springer, 1979, p. 281."
)
JIN = (
    "Y. Jin, M. Olhofer and B. Sendhoff, Dynamic weighted aggregation for evolutionary multi-objective "
    "optimization: Why does it work and how?, GECCO 2001, 1042-1049."
)
KURSAWE = (
    "F. Kursawe, A variant of evolution strategies for vector optimization, Parallel Problem Solving from "
    "Nature I, Lecture Notes in Computer Science 496 (1991) 193-197."
)
LOVISON = "A. Lovison, A synthetic approach to multiobjective optimization, arXiv:1002.0093 (2010)."
MA_WANG = (
    "Z. Ma and Y. Wang, Evolutionary constrained multiobjective optimization: Test suite construction and "
    "performance comparisons, IEEE Transactions on Evolutionary Computation 23 (2019) 972-986."
)
MINISCI_AVANZINI = (
    "E. A. Minisci and G. Avanzini, Orbit transfer manoeuvres as a test benchmark for comparison metrics of "
    "evolutionary algorithms, Congress on Evolutionary Computation, 2009, 350-357."
)
OKABE = (
    "T. Okabe, Y. Jin, M. Olhofer and B. Sendhoff, On test functions for evolutionary multi-objective "
    "optimization, Parallel Problem Solving from Nature VIII, Lecture Notes in Computer Science 3242 (2004) "
    "792-802."
)
OSYCZKA_KUNDU = (
    "A. Osyczka and S. Kundu, A new method to solve generalized multicriteria optimization problems using "
    "the simple genetic algorithm, Structural Optimization 10 (1995) 94-99."
)
SALINAS = (
    "E. Salinas Márquez, A New Gradient Free Continuation Method for the Treatment of Constrained "
    "Multiobjective Optimization Problems, master's thesis, CINVESTAV-IPN, 2013."
)
TANABE_ISHIBUCHI = (
    "R. Tanabe and H. Ishibuchi, An easy-to-use real-world multi-objective optimization problem suite, "
    "Applied Soft Computing 89 (2020) 106078."
)
TANAKA = (
    "M. Tanaka, H. Watanabe, Y. Furukawa and T. Tanino, GA-based decision support system for multicriteria "
    "optimization, IEEE International Conference on Systems, Man and Cybernetics, 1995, 1556-1561."
)
ZDT = (
    "E. Zitzler, K. Deb and L. Thiele, Comparison of multiobjective evolutionary algorithms: Empirical "
    "results, Evolutionary Computation 8 (2000) 173-195."
)
ZHANG = (
    "Q. Zhang, A. Zhou, S. Zhao, P. N. Suganthan, W. Liu and S. Tiwari, Multiobjective optimization test "
    "instances for the CEC 2009 special session and competition, report CES-487, University of Essex, 2008."
)
