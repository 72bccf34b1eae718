"""Formats that are known but not read, each with a way to convert it."""

from __future__ import annotations

from typing import NamedTuple

from densescale_xr.errors import InputError
from densescale_xr.readers.access.files import InputFile


class Foreign(NamedTuple):
    name: str
    remedy: str
    signature: bytes = b""  # matched at the start of the file
    suffixes: str = ""  # these count only where the content is nothing that can be read

    def refusal(self, file: InputFile) -> InputError:
        return InputError(f"cannot read {file.name}: it is {self.name}; {self.remedy}")


_BIO_FORMATS = "convert it with Bio-Formats, as in bfconvert IN out.ome.tif"
_GDAL = "convert it with GDAL, as in gdal_translate IN out.tif"
_MNE = "convert it with mne.io.read_raw(IN).export('out.edf')"


def _load(call: str) -> str:
    return f"load it with {call}, and pass the array or save it as .npy"


WFDB = Foreign(
    "a WFDB record",
    "convert it with rdsamp -r RECORD -c -p -v > out.csv, or load it with wfdb.rdrecord",
    suffixes=".hea .atr",
)
FOREIGN = (
    # Microscopes
    Foreign("Nikon ND2", _BIO_FORMATS, rb"\xda\xce\xbe\x0a", ".nd2"),
    Foreign("Zeiss CZI", _BIO_FORMATS, rb"ZISRAWFILE", ".czi"),
    Foreign("Leica LIF", _BIO_FORMATS, rb"\x70\0\0\0....\x2a", ".lif"),
    Foreign("Olympus OIB, OIF or OIR", _BIO_FORMATS, rb"OLYMPUSRAWFORMAT", ".oib .oif .oir .vsi"),
    Foreign("Hamamatsu DCIMG", _BIO_FORMATS, rb"DCIMG\0", ".dcimg"),
    Foreign("Gatan DM3 or DM4", _BIO_FORMATS, suffixes=".dm3 .dm4"),
    Foreign("MRC", _load("mrcfile.read"), rb".{208}MAP[ \0][\x44\x11]", ".mrc .mrcs"),
    # Medicine and physiology
    Foreign("DICOM", _load("pydicom.dcmread(IN).pixel_array"), rb".{128}DICM", ".dcm .dicom .ima"),
    Foreign(
        "NIfTI",
        _load("nibabel.load(IN).get_fdata()"),
        rb".{344}n[+i]1\0|....n[+i]2\0",
        ".nii .nii.gz",
    ),
    Foreign("NRRD", _load("nrrd.read"), rb"NRRD000\d", ".nrrd .nhdr"),
    Foreign("MetaImage", _load("SimpleITK"), rb"ObjectType = Image", ".mha .mhd"),
    WFDB,
    Foreign("BrainVision", _MNE, rb"(\xef\xbb\xbf)?Brain ?Vision", ".vhdr .vmrk .eeg"),
    Foreign("FIF", _MNE, suffixes=".fif"),
    Foreign("Axon ABF", _load("pyabf.ABF(IN).data"), rb"ABF[ 2].{0,8}\0", ".abf"),
    Foreign("LabVIEW TDMS", _load("nptdms.TdmsFile.read"), rb"TDS[mh].{0,8}\0", ".tdms"),
    # The earth and the sky
    Foreign(
        "GRIB",
        "convert it with grib_to_netcdf -o out.nc IN, or open it in xarray with cfgrib",
        rb"(.{0,80}\r\r\n)?GRIB...[\x01\x02]",
        ".grib .grb .grib2 .grb2",
    ),
    Foreign("BUFR", "export the values as CSV with pdbufr", rb"BUFR...[\x02-\x04]", ".bufr"),
    Foreign("HDF4", "convert it with h4toh5 or gdal_translate", rb"\x0e\x03\x13\x01"),
    Foreign("FITS", _load("astropy.io.fits.getdata"), rb"SIMPLE  = ", ".fits .fts"),
    Foreign("an Esri ASCII grid", _GDAL, rb"(?i:ncols\s+\d+\s+nrows\s)"),
    Foreign("an ENVI raster", _GDAL, rb"ENVI\r?\n", ".bil .bsq .bip"),
    Foreign("an Erdas raster", _GDAL, rb"EHFA_HEADER_TAG"),
    Foreign("a GDAL VRT, which refers to other files", _GDAL, rb"\s*<VRTDataset"),
    Foreign("SEG-Y", _load("segyio"), suffixes=".sgy .segy"),
    Foreign("miniSEED or SAC", _load("obspy.read"), rb"\d{6}[DRQM][ \0].{12}\x07", ".mseed .sac"),
    # Cameras
    Foreign(
        "a camera's raw picture",
        "develop it to TIFF, as in dcraw -4 -T IN",
        rb"....ftypcrx |FUJIFILMCCD-RAW|IIR[OS]\x08\0|IIU\0",
    ),
    Foreign("a PDF", "extract its pictures, as in pdfimages -png IN out", rb"%PDF-\d"),
    Foreign("a Targa picture", "save it as PNG", suffixes=".tga"),
    Foreign("an SVG drawing", "export it as PNG", suffixes=".svg"),
    Foreign(
        "a playlist, which refers to other files or addresses",
        "pass the recording itself, as one file",
        rb"(\xef\xbb\xbf)?(#EXTM3U|ffconcat version|\[playlist\]|v=0\r?\no=|.{0,200}<MPD\s)",
        ".m3u .m3u8 .pls .mpd .sdp .ffconcat .xspf .asx .cue .avs .vpy",
    ),
    # Tables and containers
    Foreign("Arrow", "pass pandas.read_feather(IN), or save it as CSV", rb"ARROW1\0", ".feather"),
    Foreign("an SQLite database", "export the table as CSV", rb"SQLite format 3\0"),
    Foreign("JSON", "pass pandas.read_json(IN), or save it as CSV", suffixes=".json .jsonl"),
    Foreign("a workbook", "save it as .xlsx, or the sheet as CSV", suffixes=".xls .ods"),
    Foreign(
        "a pickle; pickles can run code and are never loaded",
        "save it as .npy",
        suffixes=".pkl .pickle .pt .joblib",
    ),
    Foreign(
        "an archive",
        "unpack it first, or name a file in it, as in zip://a.npy::a.zip",
        suffixes=".npz .zip .gz .bz2 .xz .tar .tgz .7z .zst",
    ),
)
