"""What an invented statistics office has to say: its areas, their population, and its tables in its own words."""

from itertools import pairwise
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

TERMS = """code name province year residence urban rural sex male female total age band open under single persons
    households size one several many tenure owned rented work employed idle indicator median ratio area density value
    source"""
LANGUAGES = {
    "English": "Code|District|Province|Year|Residence|Urban|Rural|Sex|Male|Female|Total|Age|{} to {} years|"
    "{} years and over|Under {} years|{} years|Population|Households|Household size|1 person|{} persons|"
    "{} or more persons|Tenure|Owned|Rented|Economic activity|Employed|Not employed|Indicator|Median age|"
    "Males per 100 females|Area (km2)|Density|Value|Source: population census",
    "French": "Code|Commune|Province|Année|Milieu|Urbain|Rural|Sexe|Hommes|Femmes|Ensemble|Âge|{} à {} ans|"
    "{} ans ou plus|Moins de {} ans|{} ans|Population|Ménages|Taille du ménage|1 personne|{} personnes|"
    "{} personnes ou plus|Statut d'occupation|Propriétaires|Locataires|Activité|En emploi|Sans emploi|Indicateur|"
    "Âge médian|Hommes pour 100 femmes|Superficie (km2)|Densité|Valeur|Source : recensement de la population",
    "Spanish": "Código|Municipio|Provincia|Año|Área|Urbana|Rural|Sexo|Hombres|Mujeres|Total|Edad|De {} a {} años|"
    "{} años y más|Menos de {} años|{} años|Población|Hogares|Tamaño del hogar|1 persona|{} personas|{} o más personas|"
    "Tenencia|Propia|Alquilada|Actividad|Ocupados|No ocupados|Indicador|Edad mediana|Hombres por 100 mujeres|"
    "Superficie (km2)|Densidad|Valor|Fuente: censo de población",
    "German": "Schlüssel|Gemeinde|Kreis|Jahr|Gebietstyp|Städtisch|Ländlich|Geschlecht|männlich|weiblich|Insgesamt|"
    "Alter|{} bis unter {next} Jahre|{} Jahre und älter|unter {} Jahre|{} Jahre|Bevölkerung|Haushalte|Haushaltsgröße|"
    "1 Person|{} Personen|{} und mehr Personen|Wohnverhältnis|Eigentümer|Mieter|Erwerbsstatus|Erwerbstätige|"
    "Nicht Erwerbstätige|Merkmal|Medianalter|Männer je 100 Frauen|Fläche (km2)|Dichte|Wert|Quelle: Zensus",
    "Portuguese": "Código|Município|Província|Ano|Situação|Urbana|Rural|Sexo|Homens|Mulheres|Total|Idade|{} a {} anos|"
    "{} anos ou mais|Menos de {} anos|{} anos|População|Domicílios|Número de moradores|1 morador|{} moradores|"
    "{} moradores ou mais|Condição de ocupação|Próprio|Alugado|Atividade|Ocupados|Não ocupados|Indicador|"
    "Idade mediana|Razão de sexo|Área (km2)|Densidade|Valor|Fonte: censo demográfico",
    "Dutch": "Code|Gemeente|Provincie|Jaar|Stedelijkheid|Stedelijk|Landelijk|Geslacht|Mannen|Vrouwen|Totaal|Leeftijd|"
    "{} tot {next} jaar|{} jaar of ouder|Jonger dan {} jaar|{} jaar|Bevolking|Huishoudens|Huishoudensgrootte|1 persoon|"
    "{} personen|{} of meer personen|Eigendom|Koop|Huur|Arbeidspositie|Werkzaam|Niet werkzaam|Onderwerp|"
    "Mediane leeftijd|Mannen per 100 vrouwen|Oppervlakte (km2)|Dichtheid|Waarde|Bron: volkstelling",
    "Italian": "Codice|Comune|Provincia|Anno|Località|Urbana|Rurale|Sesso|Maschi|Femmine|Totale|Età|{}-{} anni|"
    "{} anni e più|Meno di {} anni|{} anni|Popolazione|Famiglie|Numero di componenti|1 componente|{} componenti|"
    "{} e più componenti|Titolo di godimento|Proprietà|Affitto|Condizione|Occupati|Non occupati|Indicatore|"
    "Età mediana|Rapporto di mascolinità|Superficie (km2)|Densità|Valore|Fonte: censimento della popolazione",
    "Polish": "Kod|Gmina|Powiat|Rok|Lokalizacja|Miasto|Wieś|Płeć|Mężczyźni|Kobiety|Ogółem|Wiek|{}-{} lat|"
    "{} lat i więcej|poniżej {} lat|{} lat|Ludność|Gospodarstwa domowe|Liczba osób|1 osoba|{}-osobowe|{} i więcej osób|"
    "Tytuł prawny|Własność|Najem|Aktywność|Pracujący|Niepracujący|Wskaźnik|Mediana wieku|Mężczyźni na 100 kobiet|"
    "Powierzchnia (km2)|Gęstość zaludnienia|Wartość|Źródło: spis powszechny",
    "Indonesian": "Kode|Kabupaten|Provinsi|Tahun|Daerah|Perkotaan|Perdesaan|Jenis Kelamin|Laki-laki|Perempuan|Jumlah|"
    "Umur|{}-{} tahun|{} tahun ke atas|Di bawah {} tahun|{} tahun|Penduduk|Rumah Tangga|Banyaknya Anggota|1 orang|"
    "{} orang|{} orang atau lebih|Status Kepemilikan|Milik Sendiri|Sewa|Kegiatan|Bekerja|Tidak Bekerja|Indikator|"
    "Umur Median|Rasio Jenis Kelamin|Luas (km2)|Kepadatan|Nilai|Sumber: sensus penduduk",
    "Turkish": "Kod|İlçe|İl|Yıl|Yerleşim yeri|Kent|Kır|Cinsiyet|Erkek|Kadın|Toplam|Yaş|{}-{} yaş|{} yaş ve üzeri|"
    "{} yaş altı|{} yaş|Nüfus|Hanehalkı sayısı|Hanehalkı büyüklüğü|1 kişi|{} kişi|{} ve daha fazla kişi|Mülkiyet|"
    "Ev sahibi|Kiracı|İşgücü durumu|Çalışan|Çalışmayan|Gösterge|Ortanca yaş|Cinsiyet oranı|Yüzölçümü (km2)|"
    "Nüfus yoğunluğu|Değer|Kaynak: nüfus sayımı",
    "Russian": "Код|Район|Область|Год|Местность|Городская|Сельская|Пол|Мужчины|Женщины|Всего|Возраст|{}-{} лет|"
    "{} лет и старше|до {} лет|{} лет|Население|Домохозяйства|Размер домохозяйства|1 человек|{} чел.|"
    "{} и более человек|Владение жильём|Собственное|Съёмное|Занятость|Занятые|Незанятые|Показатель|Медианный возраст|"
    "Мужчин на 100 женщин|Площадь (км2)|Плотность|Значение|Источник: перепись населения",
    "Japanese": "地域コード|市区町村|都道府県|年次|市部郡部|市部|郡部|男女|男|女|総数|年齢|{}～{}歳|{}歳以上|{}歳未満|"
    "{}歳|人口|世帯数|世帯人員|1人|{}人|{}人以上|住宅の所有|持ち家|借家|労働力状態|就業者|非就業者|項目|年齢中位数|"
    "人口性比|面積(km2)|人口密度|値|出典：国勢調査",
}
CODES = {
    "F_00_04": "ADM2_PCODE|ADM2_NAME|ADM1_NAME|YEAR|URBRUR|URBAN|RURAL|SEX|M|F|T|AGE|{:02}_{:02}|{}PLUS|LT{}|{:02}|POP|"
    "HH|SIZE|1|{}|{}PLUS|TENURE|OWNED|RENTED|WORK|EMP|NOTEMP||MEDIAN_AGE|SEX_RATIO|AREA_KM2|DENSITY|N|Source: census",
    "T1_1AGE0M": "GEOGID|GEOGDESC|COUNTY|YEAR|URBRUR|URBAN|RURAL|SEX|M|F|T|AGE|{}_{}|GE_{}|LT_{}|{}|POP|HH|SIZE|1|{}|"
    "GE_{}|TEN|OWN|RENT|WORK|EMP|NEMP||MEDAGE|SEXRATIO|AREAKM2|DENS|N|Source: census",
}
BANDS = {
    "single years": [*range(91)],
    "single years to 20": [*range(20), *range(20, 86, 5)],
    "five years": [*range(0, 86, 5)],
    "five years, infants apart": [0, 1, *range(5, 81, 5)],
    "broad": [0, 5, 15, 25, 45, 65],
    "three": [0, 15, 65],
}
OLDEST, LARGEST = 100, 9


class Line(NamedTuple):
    """One figure for every area. The axes of `values` are area, year (latest first) and total, urban, rural."""

    item: str
    sex: str
    values: np.ndarray
    kind: str = "count"


class Table(NamedTuple):
    counted: str
    by: str
    lines: list[Line]

    @property
    def subject(self):
        return " - ".join(filter(None, [self.counted, self.by]))


def words_of(names):
    return SimpleNamespace(**dict(zip(TERMS.split(), (LANGUAGES | CODES)[names].split("|"), strict=True)))


def population(rng, zones, years):
    """Arrays by zone, year and urban or rural: `people` also by sex and age, and `homes` by size."""
    ages, sizes = np.arange(OLDEST + 1), np.arange(1, LARGEST + 1)
    typical = np.exp(rng.uniform(np.log(100), np.log(100_000)))
    persons = np.clip(typical * rng.lognormal(0, 1, zones), 40, 400_000)
    if zones > 5 and rng.random() < 0.3:
        persons[rng.choice(zones, 1 + zones // 25, replace=False)] = 0
    # The sexes and the years differ by enough for a mix-up to show.
    women, growth, youth = rng.choice([0.48, 0.515, 0.53]), rng.choice([0.95, 1.04, 1.1]), rng.random()
    people, homes = np.zeros((zones, years, 2, 2, len(ages)), int), np.zeros((zones, years, 2, LARGEST), int)
    for zone in range(zones):
        young, urban = np.clip(youth + rng.normal(0, 0.15), 0, 1), rng.choice([0, 1, *rng.uniform(0.2, 0.8, 4)])
        bulge = 1 + rng.uniform(0, 0.7) * np.exp(-(((ages - rng.uniform(20, 65)) / 10) ** 2))
        pyramid = np.array([np.exp(-0.03 * young * ages - (ages / life) ** 7) * bulge for life in (80, 85)])
        pyramid *= [[1 - women], [women]] / pyramid.sum(1, keepdims=True)
        mix = (1.2 + 2.3 * young) ** (sizes - 1) / np.cumprod(np.maximum(sizes - 1, 1))
        mix /= mix.sum()
        for year, place in np.ndindex(years, 2):
            wanted = persons[zone] * (urban, 1 - urban)[place] / growth**year
            homes[zone, year, place] = rng.multinomial(round(wanted / (mix @ sizes)), mix)
            people[zone, year, place].flat = rng.multinomial(homes[zone, year, place] @ sizes, pyramid.ravel())
    land = persons[:, None] ** 0.5 * rng.lognormal(0, 1, (zones, 2)) + 1
    return SimpleNamespace(
        people=people,
        homes=homes,
        working=rng.binomial(people[..., 15:].sum(-1), rng.uniform(0.4, 0.7, (zones, 1, 1, 2))),
        owners=rng.binomial(homes.sum(-1), rng.uniform(0.3, 0.9, (zones, 1, 1))),
        land=np.repeat(land[:, None], years, 1),
    )


def summed(known, members):
    """The population of each area, given its zones, with the total ahead of urban and rural."""
    sums = {name: np.array([values[zones].sum(0) for zones in members]) for name, values in vars(known).items()}
    return SimpleNamespace(**{name: np.concatenate([v.sum(2, keepdims=True), v], 2) for name, v in sums.items()})


def ratio(above, below):
    return above / np.where(below > 0, below, np.nan)


def age_label(low, end, layout, words):
    """The label of the ages from `low` to just below `end`."""
    if layout.bare_ages:
        return f"{low}+" if end > OLDEST else str(low) if end == low + 1 else f"{low}-{end - 1}"
    if end > OLDEST:
        return words.open.format(low)
    if low == 0 and layout.says_under:
        return words.under.format(end)
    return words.single.format(low) if end == low + 1 else words.band.format(low, end - 1, next=end)


def age_ranges(layout):
    """The age bands, with any subtotals and overlapping groups, in the order of printing."""
    ranges = list(pairwise([*BANDS[layout.bands], OLDEST + 1]))
    if layout.subtotals:
        edges = BANDS["five years" if layout.bands == "single years" else "three"]
        ranges = sorted(
            {*ranges, *pairwise([*edges, OLDEST + 1])},
            key=lambda r: (r[0], -r[1]) if layout.totals_first else (r[1], -r[0]),
        )
    overlapping = [(0, 18), (15, 65), (18, OLDEST + 1), (60, OLDEST + 1)] * layout.overlapping
    return ranges + [each for each in overlapping if each not in ranges]


def tables_of(known, layout, words):
    """The tables to publish, from the population summed to areas."""

    def with_total(cells, whole, wanted):
        total = [(words.total, whole)] * wanted
        return total + cells if layout.totals_first else cells + total

    def table(counted, by, cells, whole, sexed=False):
        """With `sexed`, the last axis of each array is sex."""
        sexes = with_total([(words.male, [0]), (words.female, [1])], [0, 1], layout.both_sexes) if sexed else [("", 0)]
        items = with_total(cells, whole, layout.totals or not cells)
        pairs = [(i, s) for s in sexes for i in items] if layout.sex_first else [(i, s) for i in items for s in sexes]
        lines = []
        for (item, values), (sex, which) in pairs:
            part, base = (v[..., which].sum(-1) if sexed else v for v in (values, whole))
            lines.append(Line(item, sex, part.copy()))
            if layout.percentages and item != words.total:
                lines.append(Line(item, sex, 100 * ratio(part, base), "percentage"))
        return Table(counted, by, lines)

    crossed, by_sex, homes = layout.persons == "age by sex", known.people.sum(-1), known.homes.sum(-1)
    people, working = (known.people, known.working) if crossed else (known.people.sum(-2), known.working.sum(-1))
    tables = []
    if "age" in layout.persons:
        cells = [(age_label(a, b, layout, words), people[..., a:b].sum(-1)) for a, b in age_ranges(layout)]
        tables.append(table(words.persons, words.age, cells, people.sum(-1), crossed))
    if "sex" in layout.persons and not crossed:
        cells = [(words.male, by_sex[..., 0]), (words.female, by_sex[..., 1])]
        tables.append(table(words.persons, words.sex, cells, by_sex.sum(-1)))
    if layout.households == "size":
        top = layout.open_size
        labels = [words.one, *map(words.several.format, range(2, top)), words.many.format(top)]
        sizes = np.moveaxis(np.add.reduceat(known.homes, range(top), -1), -1, 0)
        tables.append(table(words.households, words.size, list(zip(labels, sizes, strict=True)), homes))
    if layout.households == "total":
        tables.append(table(words.households, "", [], homes))
    if layout.tenure:
        cells = [(words.owned, known.owners), (words.rented, homes - known.owners)]
        tables.append(table(words.households, words.tenure, cells, homes))
    if layout.work:
        adults, counted = people[..., 15:].sum(-1), f"{words.persons} {words.open.format(15)}"
        cells = [(words.employed, working), (words.idle, adults - working)]
        tables.append(table(counted, words.work, cells, adults, crossed))
    if layout.indicators:
        persons = by_sex.sum(-1)
        median = (known.people.sum(-2).cumsum(-1) < persons[..., None] / 2).sum(-1)
        figures = {
            words.median: np.where(persons > 0, median, np.nan),
            words.ratio: 100 * ratio(by_sex[..., 0], by_sex[..., 1]),
            words.area: known.land,
            words.density: persons / known.land,
        }
        tables.append(Table("", words.indicator, [Line(item, "", v, "indicator") for item, v in figures.items()]))
    return tables
