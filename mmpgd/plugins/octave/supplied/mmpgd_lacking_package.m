function said = mmpgd_lacking_package(failure)
% Return the name of the package whose absence has caused an error, and that of its function, or else ''.
% Releases word their messages differently. So only a name is taken from the text, and pkg says whether it is installed.
said = '';
try
    name = {};
    if any(strcmp({failure.stack.name}, 'pkg'))
        package = regexp(failure.message, 'package\W+([\w-]+)', 'tokens', 'once');
    else
        name = regexp(failure.message, '[''"](\w+)[''"]', 'tokens', 'once');
        is_undefined = strcmp(failure.identifier, 'Octave:undefined-function') || strncmp(failure.message, 'feval', 5);
        if ~is_undefined || exist(name{1})
            return
        end
        package = regexp(feval(missing_function_hook(), name{1}), '([\w-]+)\W+package\>', 'tokens', 'once');
    end
    if isempty(pkg('list', package{1}))
        said = strjoin([package, name]);
    end
catch  % the message names no function, or Octave knows no package for it
end
end
