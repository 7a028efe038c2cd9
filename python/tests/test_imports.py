import pickle

import zipgrad
from zipgrad._function import shared_engine


def test_imported_files_are_read_when_loaded_and_travel_in_a_pickle(tmp_path):
    main, library = tmp_path / "main.zg", tmp_path / "library.zg"
    main.write_text('import "library.zg"; fn main(x: real) -> real { scale * x }')
    library.write_text("const scale = 2;")
    pickled = pickle.dumps(zipgrad.load(main))
    library.write_text("const scale = 3;")
    assert zipgrad.load(main).value_and_grad(x=1.0)[0] == 3.0
    library.unlink()
    shared_engine.cache_clear()
    assert pickle.loads(pickled).value_and_grad(x=1.0)[0] == 2.0
